"""A file is written under another name and then renamed, so that a crash never leaves half of it."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def draft_of(path: Path, *, sole_writer: bool = False) -> Iterator[Path]:
    """Yield a path to write, which replaces `path` unless the caller raises.

    A sole writer always drafts in the same folder, and so clears away what a killed process left there.
    """
    folder = path.parent / f".volmon-{path.name if sole_writer else uuid.uuid4().hex}"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(0o700)
    try:
        yield (draft := folder / path.name)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
