"""Keeping an earlier run's files from passing for this run's."""

import itertools
import logging
from collections.abc import Container
from pathlib import Path
from typing import get_args

from streamer.common.wording import listed, printable
from streamer.files.outputs import ALERTS, ESTIMATES, SWEEP, TableFormat, file_name
from streamer.files.sheets import SHEETS

_TABLES = [file_name(name, form) for name in (ESTIMATES, *SHEETS) for form in get_args(TableFormat)]

log = logging.getLogger(__name__)


def move_leftovers(out: Path, written: Container[str], inputs: Container[Path]) -> None:
    """Move the outputs in `out` that this run has not `written` to a new folder there. Its `inputs` stay."""
    others = (name for name in (*_TABLES, ALERTS, SWEEP) if name not in written)
    if not (left := [name for name in others if _is_output(out / name) and (out / name).resolve() not in inputs]):
        return
    folder = next(path for number in itertools.count(1) if not (path := out / f"earlier-{number}").exists())
    folder.mkdir()
    for name in left:
        (out / name).rename(folder / name)
    log.warning("%s", printable(f"Moved {listed(left)}, from an earlier run, to {folder}."))


def _is_output(path: Path) -> bool:
    """A user's own file may have such a name: their positions, or the alerts that a daemon is writing."""
    if not path.is_file():
        return False
    if path.name == ALERTS:
        return any(_is_output(path.with_name(file_name(ESTIMATES, form))) for form in get_args(TableFormat))
    with path.open("rb") as file:
        return file.read(16).startswith((b"time,", b"PAR1", b'{\n "version"'))
