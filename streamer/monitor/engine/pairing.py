"""This module reorders bars, so that an implied volatility is known before the bar of the series that uses it."""

from collections.abc import Iterable, Iterator

from streamer.market.bars import Bar
from streamer.monitor.engine.roster import Roster
from streamer.monitor.engine.series import Series


class Pairing:
    """This holds a series' bar back until its implied volatility has one for the same period, unless that one lags."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._by_handle = roster.by_handle
        self.waiting: dict[int, Bar] = {}  # by handle
        self._passed: dict[Series, int] = {}  # the time of each series' last bar, which may not be processed yet

    def ordered(self, bars: Iterable[Bar]) -> Iterator[Bar]:
        if self._roster.has_changed:
            self._roster.has_changed = False
            for series in self._by_handle.values():
                source = self._source(series)
                series.handles[series.handle].implied_source = source.handle if source else -1
        for bar in bars:
            series = self._by_handle[bar.symbol]
            period = series.period_of(bar.time)
            users = [
                self._by_handle[handle] for handle in self.waiting if self._source(self._by_handle[handle]) is series
            ]
            if bar.symbol in self.waiting:
                yield self._pass(self.waiting.pop(bar.symbol))
            for user in users:
                if user.period_of(self.waiting[user.handle].time) < period:
                    yield self._pass(self.waiting.pop(user.handle))
            if not bar.left and self._must_wait(series, period):
                self.waiting[bar.symbol] = bar
                continue
            yield self._pass(bar)
            if not bar.left:
                yield from (self._pass(self.waiting.pop(user.handle)) for user in users if user.handle in self.waiting)

    def release(self, time: int) -> Iterator[Bar]:
        """Release the waiting bars up to `time`."""
        for handle in [handle for handle, bar in self.waiting.items() if bar.time <= time]:
            yield self._pass(self.waiting.pop(handle))

    def forget(self, series: Series) -> None:
        self.waiting.pop(series.handle, None)
        self._passed.pop(series, None)

    def _source(self, series: Series) -> Series | None:
        """Return the series that was declared as this one's implied volatility, once it exists."""
        name = series.settings.settings.implied
        if name is None or name == series.symbol or (others := self._roster.by_symbol.get(name)) is None:
            return None
        return next((other for other in others if other.settings.grid.bar == series.settings.grid.bar), others[0])

    def _must_wait(self, series: Series, period: int) -> bool:
        if (source := self._source(series)) is None:
            return False
        own, theirs = self._last_period(series), self._last_period(source)
        return own is not None and theirs is not None and own <= theirs < period

    def _last_period(self, series: Series) -> int | None:
        time = self._passed.get(series, series.shared.row.time if series.shared.has_row else None)
        return None if time is None else series.period_of(time)

    def _pass(self, bar: Bar) -> Bar:
        if not bar.left:
            self._passed[self._by_handle[bar.symbol]] = bar.time
        return bar
