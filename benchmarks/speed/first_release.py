"""An earlier volmon as a peer, taken from the repository's history."""

import functools
import os
import subprocess
import sys
import tarfile
from pathlib import Path

COMMITS = {"0.1.0": "e4babf2", "0.2.0": "33a0b30"}
ROOT = Path(__file__).parents[2]


@functools.cache
def folder(version="0.1.0"):
    """Its source. It is kept, with its compiled code, in the folder `build`."""
    path, commit = ROOT / "build" / f"volmon-{version}", COMMITS[version]
    if not path.exists():
        with subprocess.Popen(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE) as git:
            if not git.stdout.peek(1):
                sys.exit(f"The peer is the commit {commit}, so this needs a clone with its whole history.")
            with tarfile.open(fileobj=git.stdout, mode="r|") as archive:
                archive.extractall(path, filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", "filters", "detectors", "streamer"], cwd=path)
    return path


def environment(of_release, version="0.1.0"):
    """For a process that imports this version, or that one."""
    return os.environ | {"PYTHONPATH": str(folder(version) if of_release else ROOT), "PYTHONSAFEPATH": "1"}
