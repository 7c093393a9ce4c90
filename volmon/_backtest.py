"""`volmon.backtest`, and its result."""

import html
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec

from streamer.common.errors import InputError
from streamer.common.wording import printable
from streamer.research.backtest.report.page import write_report
from streamer.research.backtest.run import Scored, backtest_tapes
from streamer.research.tape_input import TapeInput
from volmon._calls import file_errors, keeping_warnings, plain_errors
from volmon._inputs import as_tapes
from volmon._keywords import LAYOUT_KEYS, MONITOR_KEYS, FilePath, resolve

_LEAST_WARM_UP = 60


def backtest(
    prices: object,
    /,
    *,
    events: FilePath | None = None,
    warm_up: int | None = None,
    config: FilePath | None = None,
    progress: bool = False,
    **settings: Any,
) -> "Backtest":
    """Replay prices, and score the alerts and forecasts beside simpler rules, as `volmon backtest` does.

    `events` is a file of dates to score the alerts against, and nothing before the bar `warm_up` is scored.
    The other arguments are those of `replay`.
    """
    if warm_up is not None and not (isinstance(warm_up, int) and warm_up >= _LEAST_WARM_UP):
        raise InputError(f"warm_up must be a whole number of bars from {_LEAST_WARM_UP} up, not {warm_up!r}")
    with plain_errors(), keeping_warnings(progress) as warnings:
        resolved, own, layout = resolve(config, settings, (*MONITOR_KEYS, *LAYOUT_KEYS))
        tapes = TapeInput(as_tapes(prices), resolved, progress, **layout)
        return Backtest(backtest_tapes(tapes, None, None if events is None else Path(events), warm_up, own), warnings)


class Backtest:
    """What `backtest` found. Printed, or shown in a notebook, it gives the command's verdict."""

    def __init__(self, scored: Scored, warnings: list[str]) -> None:
        self._scored, self._warnings = scored, warnings

    @cached_property
    def scores(self) -> dict[str, Any]:
        """All that scores.json holds, as `json.load` would give it."""
        return msgspec.json.decode(msgspec.json.encode(self._scored.scores), type=dict[str, Any])

    @property
    def warnings(self) -> list[str]:
        """What the command would have warned of."""
        return list(self._warnings)

    def to_html(self, path: FilePath) -> None:
        """Write the report, with its charts, as one file that needs no network."""
        with file_errors(f"write {path}"):
            write_report(Path(path), *self._scored)

    def __repr__(self) -> str:
        return "\n".join((*self._scored.verdict.lines(), *map(printable, self._warnings)))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
