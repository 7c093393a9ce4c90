"""`volmon fetch` downloads a feed's past without a daemon."""

import logging
from collections.abc import Callable
from time import time_ns

from streamer.common.errors import InputError
from streamer.common.times import DAY, as_datetime
from streamer.feeds.base import Feed
from streamer.feeds.polled.feed import PolledFeed
from streamer.feeds.venues.venue_feed import VenueFeed
from streamer.market.observations import Batch
from streamer.net.paced_http import FetchError

log = logging.getLogger(__name__)

_DAYS_OF_CLOSES = 3653


async def fetch_past(feed: Feed, days: int | None, show: Callable[[str], None]) -> list[Batch]:
    """Fetch the last `days`, or else as much as a warm start would. A failure is an InputError."""
    try:
        if isinstance(feed, PolledFeed):
            return await _closes(feed, days)
        if isinstance(feed, VenueFeed):
            return await _candles(feed, days, show)
    except FetchError as error:
        raise InputError(f"Nothing can be fetched from {feed.name}: {error}.") from None
    raise InputError(f"{feed.name} has no history to fetch.")


async def _closes(feed: PolledFeed, days: int | None) -> list[Batch]:
    start = (time_ns() // DAY - (days or _DAYS_OF_CLOSES)) * DAY
    try:
        contents = await feed.source.download(as_datetime(start, dated=True).date())
    finally:
        await feed.source.close()
    if contents.fault:
        raise InputError(contents.fault)
    for sentence in (*contents.absent.values(), *contents.skipped):
        log.warning("%s", sentence)
    return [batch.select(batch.time >= start) if days else batch for batch in contents.batches]


async def _candles(feed: VenueFeed, days: int | None, show: Callable[[str], None]) -> list[Batch]:
    if not (history := feed.history) or not history.lengths:
        raise InputError(f"{feed.name} has no candles that make up such bars, or warm_start is off.")
    batches = []
    now = time_ns()
    try:
        symbols, faults = await feed.choose()
        if not symbols:
            raise InputError(next(iter(faults.values())))
        for sentence in faults.values():
            log.warning("%s", sentence)
        for place, symbol in enumerate(symbols, 1):

            def report(share: float, title: str = f"{symbol} ({place} of {len(symbols)})") -> None:
                show(f"Fetching {title}: {share:.0%}")

            ticks = await history.ticks(symbol, now - (days * DAY if days else history.warm_span), now, report)
            if not ticks:
                log.warning("%s has no candles of %s in that time.", feed.name, symbol)
            batches.append(Batch.of(ticks))
    finally:
        await feed.source.close()
    return batches
