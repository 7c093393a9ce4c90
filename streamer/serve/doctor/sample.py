"""In the doctor's trial of a feed, a sample takes the daemon's place and keeps what the feed delivers."""

import time
from collections import Counter
from collections.abc import Collection, Sequence

from streamer.common.times import MINUTE
from streamer.feeds.base import Health
from streamer.market.observations import Batch, Clock, Tick
from streamer.schema.daemon import FeedNote


class FeedSample:
    """This `FeedReceiver` keeps counts and trades, and remembers no earlier run."""

    def __init__(self) -> None:
        self.state: Health = "connecting"
        self.faults: list[str] = []  # These say why connections were lost or never made.
        self.refusals: list[str] = []
        self.discards: Counter[str] = Counter()
        self.missed_trades = 0
        self.prices: Counter[str] = Counter()  # by symbol
        self.trades: dict[str, list[Tick]] = {}  # by symbol
        self.newest_time: int | None = None
        self.least_lag: int | None = None  # from a tick's own time to its arrival

    def whole_minute(self) -> list[Tick]:
        """Return one symbol's trades in a minute that was heard from start to end, or none if there is none yet."""
        for trades in self.trades.values():
            first, last = trades[0].time // MINUTE, trades[-1].time // MINUTE
            if last - first > 1 and (inner := [tick for tick in trades if first < tick.time // MINUTE < last]):
                return [tick for tick in inner if tick.time // MINUTE == inner[0].time // MINUTE]
        return []

    def ticks(self, ticks: Sequence[Tick], *, dated: bool = False) -> None:
        now = time.time_ns()
        for tick in ticks:
            self.prices[tick.symbol] += 1
            self.trades.setdefault(tick.symbol, []).append(tick)
            self.newest_time = max(tick.time, self.newest_time or tick.time)
            if not dated and (self.least_lag is None or now - tick.time < self.least_lag):
                self.least_lag = now - tick.time

    def history(self, batch: Batch) -> None:
        self.prices.update(batch.symbols[position] for position in batch.symbol.tolist())
        for newest in batch.newest_times().values():
            self.newest_time = max(newest, self.newest_time or newest)

    def health(self, health: Health, detail: str = "") -> None:
        self.state = health
        if health not in ("connecting", "connected"):
            self.faults.append(detail)
            self.trades.clear()  # A minute with an outage in it would not match its candle.

    def discarded(self, reason: str) -> None:
        self.discards[reason] += 1

    def gap(self, symbol: str, time: int, missed: int) -> None:
        self.missed_trades += missed

    def refused(self, symbol: str, detail: str) -> None:
        self.refusals.append(detail)

    def last_seen(self, symbol: str) -> int | None:
        return None

    def recall(self, key: str) -> FeedNote | None:
        return None

    def remember(self, key: str, note: FeedNote) -> None:
        pass

    def reached(self, clock: Clock) -> None:
        pass

    def catching_up(self, progress: str, warming: Collection[str] = (), *, holding: bool = False) -> None:
        pass

    async def caught_up(self) -> None:
        pass

    async def unwatched(self, symbols: Collection[str]) -> None:
        pass
