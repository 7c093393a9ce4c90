"""Members' returns, which arrive one by one, gathered into the group's bars."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from filters.types import State

_MOST_HISTORY = 1000  # bars of a member
_AWAITED_FOR = 5  # bars that a silent member may miss before the others stop waiting for it


class Report(NamedTuple):
    """One member's bar."""

    time: int
    symbol: str
    dated: bool
    history: bool
    move: float  # see `Row.move`
    firing: bool
    ahead: float  # the variance of the member's next bar over that of its average bar
    step: float  # a bar, in trading years
    budget: float  # alerts per bar


class Gatherer:
    """A bar closes when every member heard lately has reported, or when a later bar begins."""

    def __init__(self) -> None:
        self.late = 0
        self.open: dict[str, Report] = {}
        self._time: int | None = None  # of the open bar, or else of the last one
        self._closed = False
        self._spacing = 0  # the shortest seen between a member's bars; stamps less than half of it apart are one bar
        self._bars = 0
        self._heard: dict[str, tuple[int, int]] = {}  # each member's latest time, and the count of bars then
        self._awaited: set[str] = set()
        self._history: dict[str, list[Report]] = {}

    def begin(self, report: Report) -> Iterator[list[Report]]:
        """The bars that must close before `report` is added."""
        if not report.history:
            yield from self.catch_up()
            yield from self._close_before(report)

    def add(self, report: Report) -> Iterator[list[Report]]:
        """The bar that `report` completes, if any. History waits, because it often comes one symbol after another."""
        if not report.history:
            yield from self._add(report)
            return
        waiting = self._history.setdefault(report.symbol, [])
        waiting.append(report)
        del waiting[:-_MOST_HISTORY]

    def catch_up(self) -> Iterator[list[Report]]:
        """The bars of the history that is waiting."""
        if self._history:
            reports, self._history = [report for waiting in self._history.values() for report in waiting], {}
            for report in sorted(reports, key=lambda report: report.time):
                yield from self._close_before(report)
                yield from self._add(report)

    def reach(self, time: int, symbols: Collection[str]) -> Iterator[list[Report]]:
        """Nothing more will come up to `time` from `symbols`, or from anyone if none are named."""
        if self._time is not None and time >= self._time and (not symbols or self._awaited <= set(symbols)):
            yield from self.close()

    def close(self) -> Iterator[list[Report]]:
        if self.open:
            bar, self.open, self._closed = list(self.open.values()), {}, True
            self._bars += 1
            yield bar

    def save(self) -> State:
        return {
            "counts": [self.late, self._time, self._closed, self._spacing, self._bars],
            "open": list(map(list, self.open.values())),
            "heard": {symbol: list(heard) for symbol, heard in self._heard.items()},
            "awaited": sorted(self._awaited),
            "history": {symbol: list(map(list, waiting)) for symbol, waiting in self._history.items()},
        }

    def restore(self, state: State) -> None:
        self.late, self._time, self._closed, self._spacing, self._bars = state["counts"]
        self.open = {report.symbol: report for report in map(Report._make, state["open"])}
        self._heard = {symbol: (time, bars) for symbol, (time, bars) in state["heard"].items()}
        self._awaited = set(state["awaited"])
        self._history = {symbol: list(map(Report._make, waiting)) for symbol, waiting in state["history"].items()}

    def _close_before(self, report: Report) -> Iterator[list[Report]]:
        if report.symbol in self._heard and (gap := report.time - self._heard[report.symbol][0]) > 0:
            self._spacing = min(gap, self._spacing or gap)
        if self._time is None or report.time - self._time > (0 if report.symbol in self.open else self._spacing // 2):
            yield from self.close()
            self._time, self._closed = report.time, False
            self._awaited = {symbol for symbol, (_, bars) in self._heard.items() if self._bars - bars <= _AWAITED_FOR}

    def _add(self, report: Report) -> Iterator[list[Report]]:
        assert self._time is not None
        self._heard[report.symbol] = report.time, self._bars
        if self._closed or self._time - report.time > self._spacing // 2:
            self.late += not report.history
            return
        self.open[report.symbol] = report
        complete = self._awaited == {report.symbol}
        self._awaited.discard(report.symbol)
        if complete:
            yield from self.close()
