"""The members' returns arrive one by one, and are gathered into the group's bars."""

from collections.abc import Collection, Iterator

from streamer.monitor.leaps import LeapWatch, far_for
from streamer.schema.groups import GathererState, MemberBar

_MOST_HISTORY = 1000  # bars of a member
_AWAITED_FOR = 5  # bars that a silent member may miss before the others stop waiting for it


class Gatherer:
    """A group's bar closes when every member heard lately has reported, or when a later one begins."""

    def __init__(self, state: GathererState) -> None:
        self.state = state
        self._leaps = LeapWatch(state.leap)
        latest = {symbol: time for symbol, (time, _) in state.heard.items()}
        self._leaps.adopt(state.time, latest, far_for(state.spacing))

    def begin(self, report: MemberBar) -> Iterator[list[MemberBar]]:
        """Yield the bars that must close before `report` is added."""
        if not report.history:
            yield from self.catch_up()
            yield from self._close_before(report)

    def add(self, report: MemberBar) -> Iterator[list[MemberBar]]:
        """The bar that `report` completes, if any. History waits, because it often comes one symbol after another."""
        if not report.history:
            yield from self._add(report)
            return
        waiting = self.state.history.setdefault(report.symbol, [])
        waiting.append(report)
        del waiting[:-_MOST_HISTORY]

    def catch_up(self) -> Iterator[list[MemberBar]]:
        """Yield the bars of the history that is waiting."""
        state = self.state
        if state.history:
            reports = [report for waiting in state.history.values() for report in waiting]
            state.history = {}
            for report in sorted(reports, key=lambda report: report.time):
                yield from self._close_before(report)
                yield from self._add(report)

    def reach(self, time: int, symbols: Collection[str]) -> Iterator[list[MemberBar]]:
        """Note that nothing more will come up to `time` from `symbols`, or from any if none are named."""
        state = self.state
        if state.time is not None and time >= state.time and (not symbols or state.awaited <= set(symbols)):
            yield from self.close()

    def close(self) -> Iterator[list[MemberBar]]:
        state = self.state
        if state.open:
            bar = list(state.open.values())
            state.open = {}
            state.closed = True
            state.bars += 1
            yield bar

    def _close_before(self, report: MemberBar) -> Iterator[list[MemberBar]]:
        state = self.state
        if report.symbol in state.heard and (gap := report.time - state.heard[report.symbol][0]) > 0:
            state.spacing = min(gap, state.spacing or gap)
        far = far_for(state.spacing)
        previous = state.heard.get(report.symbol, (None,))[0]
        if self._leaps.is_ahead(report.symbol, report.time, state.time, far):
            return
        if self._leaps.goes_back(report.symbol, report.time, previous, state.time, far):
            state.time, state.open = None, {}  # the open bar has a false time, and so gets no row
        if state.time is None or report.time - state.time > (0 if report.symbol in state.open else state.spacing // 2):
            yield from self.close()
            state.time, state.closed = report.time, False
            state.awaited = {symbol for symbol, (_, bars) in state.heard.items() if state.bars - bars <= _AWAITED_FOR}

    def _add(self, report: MemberBar) -> Iterator[list[MemberBar]]:
        state = self.state
        assert state.time is not None
        state.heard[report.symbol] = report.time, state.bars
        if state.closed or abs(state.time - report.time) > state.spacing // 2:
            state.late += not report.history
            return
        state.open[report.symbol] = report
        complete = state.awaited == {report.symbol}
        state.awaited.discard(report.symbol)
        if complete:
            yield from self.close()
