"""volmon 0.1.0 as a peer, taken from the repository's history."""

import functools
import os
import subprocess
import sys
import tarfile
from pathlib import Path

COMMIT = "e4babf2"
ROOT = Path(__file__).parents[1]


@functools.cache
def folder():
    """Its source. It is kept, with its compiled code, in the folder `build`."""
    path = ROOT / "build" / "volmon-0.1.0"
    if not path.exists():
        with subprocess.Popen(["git", "archive", COMMIT], cwd=ROOT, stdout=subprocess.PIPE) as git:
            if not git.stdout.peek(1):
                sys.exit(f"The peer is the commit {COMMIT}, so this needs a clone with its whole history.")
            with tarfile.open(fileobj=git.stdout, mode="r|") as archive:
                archive.extractall(path, filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", "filters", "detectors", "streamer"], cwd=path)
    return path


def environment(of_release):
    """For a process that imports this version, or that one."""
    return os.environ | {"PYTHONPATH": str(folder() if of_release else ROOT), "PYTHONSAFEPATH": "1"}
