"""The doctor runs each feed for a short while and judges it. Nothing is stored, and no warm start is fetched."""

import asyncio
import math
from collections.abc import Callable, Iterator, Sequence

from msgspec.structs import replace

from streamer.common.tasks import for_at_most, in_background
from streamer.common.times import MINUTE, SECOND, format_time
from streamer.common.wording import counted, listed
from streamer.config.assembly import feed_bar, tape_options
from streamer.daemon.setup import DaemonSetup
from streamer.feeds.base import RunContext
from streamer.feeds.config import FeedConfig, MqttConfig, VenueConfig, listed_symbols
from streamer.feeds.creation import create_feed
from streamer.feeds.history.paging import CandleHistory
from streamer.feeds.history.source import CandleSource
from streamer.feeds.venues.venue_feed import VenueFeed
from streamer.market.observations import Tick
from streamer.net.paced_http import FetchError
from streamer.serve.doctor.checks import Check
from streamer.serve.doctor.sample import FeedSample

_ENOUGH_PRICES = 5
_POLL_SECONDS = 0.1
_CANDLE_ATTEMPTS = 3
_CANDLE_PAUSE = 5.0  # seconds; a venue publishes a candle a little after its end
_CANDLE_PATIENCE = 45.0  # seconds
_UNREADABLE = ("malformed", "oversized", "not_finite", "error")


class FeedTrial:
    """This listens until a few prices have come and, on a venue with candles, until a whole minute has been heard."""

    def __init__(self, name: str, config: FeedConfig, setup: DaemonSetup) -> None:
        self.name = name
        self.sample = FeedSample()
        self._symbols = listed_symbols(config)
        self._is_venue = isinstance(config, VenueConfig)
        if isinstance(config, VenueConfig):
            config = replace(config, warm_start=False)
        elif isinstance(config, MqttConfig):
            config = replace(config, client_id=None)  # With the same id, the broker would drop a running daemon.
        self._feed = create_feed(config, feed_bar(setup.monitor, config), tape_options(setup.config))
        has_minutes = isinstance(self._feed, VenueFeed) and 60 in self._feed.source.lengths
        self._candles = self._feed.source if isinstance(self._feed, VenueFeed) and has_minutes else None

    async def run(self, seconds: float) -> list[Check]:
        sample = self.sample
        async with in_background(self._run_feed()) as [running]:
            async with for_at_most(seconds):
                await _until(lambda: running.done() or self._has_heard_enough())
            checks = [self._judge_connection(seconds), *self._warnings()]
            if self._is_venue and sample.prices:
                checks.append(await self._judge_candle())
        return checks

    async def _run_feed(self) -> None:
        try:
            await self._feed.run(self.sample)
        except Exception as error:  # The error's text is left out, because a plug-in's may hold a secret.
            self.sample.health("failed", f"It failed unexpectedly, with {type(error).__name__}.")

    def _has_heard_enough(self) -> bool:
        sample = self.sample
        if not sample.prices:
            return len(sample.faults) > 1
        if self._candles:
            return bool(sample.whole_minute())
        return sample.state != "connecting" and sample.prices.total() >= _ENOUGH_PRICES

    def _judge_connection(self, seconds: float) -> Check:
        sample = self.sample
        if sample.state == "failed" or (sample.state != "connected" and not sample.prices):
            return Check("FAILED", self.name, sample.faults[-1] if sample.faults else f"No answer in {seconds:g} s.")
        if sample.newest_time is not None:
            read = f"{counted(sample.prices.total(), 'price')} of {counted(len(sample.prices), 'symbol')}"
            return Check("ok", self.name, f"Read {read}. The newest is from {format_time(sample.newest_time)}.")
        if any(sample.discards[reason] for reason in _UNREADABLE):
            return Check("FAILED", self.name, "It connects, but no price could be read from its messages.")
        return Check("warning", self.name, f"It connects, but sent no price in {seconds:g} s. Is its market closed?")

    def _warnings(self) -> Iterator[Check]:
        sample = self.sample
        details = list(sample.refusals)
        if sample.faults and sample.prices and sample.state != "failed":
            details.append(f"It had a fault: {sample.faults[-1]}")
        if sample.discards and (not sample.prices or any(sample.discards[reason] for reason in _UNREADABLE)):
            details.append(f"Messages left out: {listed([f'{n:,} {why}' for why, n in sample.discards.items()])}.")
        if sample.missed_trades:
            details.append(f"By the venue's ids, {counted(sample.missed_trades, 'trade')} never came.")
        if sample.prices and (quiet := [symbol for symbol in self._symbols if symbol not in sample.prices]):
            yield Check("skipped", self.name, f"No price came in this time for {listed(quiet)}.")
        yield from (Check("warning", self.name, detail) for detail in details)

    async def _judge_candle(self) -> Check:
        subject = f"{self.name} candles"
        if not self._candles:
            return Check("skipped", subject, "This feed has no candles of one minute.")
        if not (trades := self.sample.whole_minute()):
            return Check("skipped", subject, "No whole minute of trades was heard. Give a longer --wait.")
        try:
            async with asyncio.timeout(_CANDLE_PATIENCE):
                candle = await _candle_of(trades[0], self._candles)
        except (FetchError, TimeoutError) as error:
            return Check("FAILED", subject, f"They cannot be fetched: {str(error) or 'no answer in time'}.")
        return _compare(subject, trades, candle)


async def _candle_of(trade: Tick, source: CandleSource) -> Tick | None:
    """Return the candle of the trade's minute, by the same path as a warm start's candles."""
    start = trade.time // MINUTE * MINUTE
    history = CandleHistory(source, MINUTE, RunContext())
    for attempt in range(_CANDLE_ATTEMPTS):
        await asyncio.sleep(_CANDLE_PAUSE if attempt else 0)
        if candles := await history.ticks(trade.symbol, start - 1, start + MINUTE + source.delay * SECOND):
            return candles[0]
    return None


def _compare(subject: str, trades: Sequence[Tick], candle: Tick | None) -> Check:
    """The open is not compared, because some venues give the close before it."""
    minute = f"{trades[0].symbol} at {format_time(trades[0].time // MINUTE * MINUTE)}"
    if candle is None:
        return Check("FAILED", subject, f"There is no candle for {minute}, which had trades.")
    prices = [trade.price for trade in trades]
    pairs = {"high": (candle.high, max(prices)), "low": (candle.low, min(prices)), "close": (candle.price, prices[-1])}
    differences = [
        f"its {name} is {theirs!r} and theirs {ours!r}"
        for name, (theirs, ours) in pairs.items()
        if not math.isclose(theirs, ours)
    ]
    built = f"the bar built from {counted(len(trades), 'trade')}"
    if differences:
        return Check("warning", subject, f"The candle of {minute} differs from {built}: {', '.join(differences)}.")
    return Check("ok", subject, f"The candle of {minute} equals {built}.")


async def _until(condition: Callable[[], bool]) -> None:
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(_POLL_SECONDS)
