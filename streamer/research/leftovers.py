"""This module keeps the files of an earlier run from being mistaken for this run's."""

import itertools
from collections.abc import Container
from pathlib import Path
from typing import get_args

from streamer.common.errors import warn
from streamer.common.wording import listed
from streamer.files.outputs import ALERTS, ESTIMATES, REPORT, SCORES, SWEEP, TableFormat, file_name
from streamer.files.sheets import SHEETS

RISK_ROWS, RISK_SUMMARY = "risk.csv", "risk.json"

_TABLES = [file_name(name, form) for name in (ESTIMATES, *SHEETS) for form in get_args(TableFormat)]
_OUTPUTS = (*_TABLES, ALERTS, REPORT, SCORES, SWEEP, RISK_ROWS, RISK_SUMMARY)


def move_leftovers(out: Path, written: Container[str], inputs: Container[Path]) -> None:
    """Move the outputs in `out` that this run has not `written` to a new folder there. Its `inputs` stay."""
    if not (left := _leftovers(out, written, inputs)):
        return
    folder = next(path for number in itertools.count(1) if not (path := out / f"earlier-{number}").exists())
    folder.mkdir()
    for name in left:
        (out / name).rename(folder / name)
    warn(f"Moved {listed(left)}, from an earlier run, to {folder}.")


def warn_of_leftovers(out: Path, written: Container[str], inputs: Container[Path]) -> None:
    """Name the outputs in `out` that this run has not `written`, and leave them where they are."""
    if left := _leftovers(out, written, inputs):
        warn(f"{out} still holds {listed(left)} from an earlier run.")


def _leftovers(out: Path, written: Container[str], inputs: Container[Path]) -> list[str]:
    others = (name for name in _OUTPUTS if name not in written)
    return [name for name in others if _is_output(out / name) and (out / name).resolve() not in inputs]


def _is_output(path: Path) -> bool:
    """Guess whether a run wrote this file. A user's positions, or a daemon's alerts, may have the same name."""
    if not path.is_file():
        return False
    if path.name == ALERTS:  # A daemon writes this too, but only a replay puts estimates beside it.
        return any(_is_output(path.with_name(file_name(ESTIMATES, form))) for form in get_args(TableFormat))
    with path.open("rb") as file:  # These are the beginnings of volmon's CSV, Parquet, JSON and HTML.
        return file.read(32).lstrip().startswith((b"time,", b"PAR1", b'{\n "version"', b"<!doctype html>"))
