"""Tapes as whole series, for the commands that study one in place of monitoring it."""

from pathlib import Path
from typing import TYPE_CHECKING

from streamer.cli.options import MonitorFlags
from streamer.cli.replay import read_events
from streamer.cli.tape_options import TapeFlags

if TYPE_CHECKING:
    from streamer.research.series import Series


def load_series(paths: list[Path], tape: TapeFlags, bar: str | None, splits: list[str] | None) -> dict[str, "Series"]:
    from streamer.research.series import collect_series

    settings = MonitorFlags(bar=bar, timezone=tape.timezone, calendar=tape.calendar, split=splits).settings()
    return collect_series(read_events(paths, tape, settings), settings)
