"""The order of bars, changed so that an implied volatility is known before the bar of the series that uses it."""

from collections.abc import Iterable, Iterator, Mapping

from streamer.market.bars import Bar
from streamer.monitor.series import Series


class Pairing:
    """Makes a series' bar wait for its implied volatility's bar of the same period, if that kept up until now."""

    def __init__(self, by_slot: Mapping[int, Series]) -> None:
        self._by_slot = by_slot
        self.waiting: dict[int, Bar] = {}  # by slot
        self._passed: dict[Series, int] = {}  # the time of each series' last bar, which may not be processed yet

    def ordered(self, bars: Iterable[Bar]) -> Iterator[Bar]:
        for bar in bars:
            series = self._by_slot[bar.slot]
            period = series.period_of(bar.time)
            users = [self._by_slot[slot] for slot in self.waiting if self._by_slot[slot].implied_source() is series]
            if bar.slot in self.waiting:
                yield self._pass(self.waiting.pop(bar.slot))
            for user in users:
                if user.period_of(self.waiting[user.slot].time) < period:
                    yield self._pass(self.waiting.pop(user.slot))
            if not bar.left and self._must_wait(series, period):
                self.waiting[bar.slot] = bar
                continue
            yield self._pass(bar)
            if not bar.left:
                yield from (self._pass(self.waiting.pop(user.slot)) for user in users if user.slot in self.waiting)

    def release(self, time: int) -> Iterator[Bar]:
        """The bars up to `time` wait no longer."""
        for slot in [slot for slot, bar in self.waiting.items() if bar.time <= time]:
            yield self._pass(self.waiting.pop(slot))

    def forget(self, series: Series) -> None:
        self.waiting.pop(series.slot, None)
        self._passed.pop(series, None)

    def _must_wait(self, series: Series, period: int) -> bool:
        if (source := series.implied_source()) is None:
            return False
        own, theirs = self._last_period(series), self._last_period(source)
        return own is not None and theirs is not None and own <= theirs < period

    def _last_period(self, series: Series) -> int | None:
        time = self._passed.get(series, series.row.time if series.row else None)
        return None if time is None else series.period_of(time)

    def _pass(self, bar: Bar) -> Bar:
        if not bar.left:
            self._passed[self._by_slot[bar.slot]] = bar.time
        return bar
