"""A symbol's history is fetched page by page, in the shortest candles that the venue has for each part of it."""

import asyncio
import math
from collections.abc import Callable, Iterator

from streamer.common.times import DAY, SECOND
from streamer.feeds.base import RunContext
from streamer.feeds.history.cache import CandleCache
from streamer.feeds.history.source import Candle, CandleSource
from streamer.market.observations import Tick

_MINUTE, _QUARTER, _HOUR, _DAY = 60, 900, 3600, 86_400
_WARM_SECONDS = 30 * _DAY
_WARM_BARS = 500
_MOST_WARM_SECONDS = 3650 * _DAY
_PAGES_TO_GIVE_UP = 3  # empty ones in a row, after which longer candles are tried
_SETTLED = 300  # seconds after which a venue no longer changes a candle


class CandleHistory:
    """This fetches the candles that make up bars of `bar` nanoseconds."""

    def __init__(self, source: CandleSource, bar: int, context: RunContext) -> None:
        self._source = source
        self._bar = bar
        self.cache = CandleCache(context.state_dir, source.identity)
        fitting = [length for length in source.lengths if bar % (length * SECOND) == 0]
        # Sessions and time zones start on a quarter of an hour.
        fitting = [length for length in fitting if length <= _QUARTER or not context.local_clock]
        self.warm_span = min(max(_WARM_SECONDS * SECOND, _WARM_BARS * bar), _MOST_WARM_SECONDS * SECOND)
        self.lengths: list[int] = []  # in the order in which they are tried; none if no candle fits the bar
        if fitting:
            # The monitor looks at the price once a minute inside a longer bar, so recent history has minutes too.
            finest = max((length for length in fitting if length <= _MINUTE), default=fitting[0])
            longest = max(_HOUR, bar // SECOND)
            self.lengths = sorted({finest, *(each for each in source.lengths if fitting[-1] <= each <= longest)})

    def last_candle_end(self, now: int) -> int:
        """Return the end of the newest finished candle that the source gives."""
        length = self.lengths[0] * SECOND
        return (now - self._source.delay * SECOND) // length * length

    async def ticks(
        self, symbol: str, after: int, now: int, on_progress: Callable[[float], None] = lambda _: None
    ) -> list[Tick]:
        """Return each finished candle as a tick in its last nanosecond, which puts it in the same bar as its trades."""
        source = self._source
        start = (after + 1) // SECOND
        present = now // SECOND - self._source.delay
        ticks: list[Tick] = []
        covered = present  # from here on, shorter candles have been fetched
        for length in self.lengths:
            end = covered // length * length
            first = max(start // length * length, self._oldest(length, present))
            if covered <= start or end <= first:
                continue
            found: dict[int, Candle] = {}
            empty_pages = 0
            for low, high in self._windows(length, first, end):
                page = await self._page(symbol, length, low, high, present)
                found |= {candle.start: candle for candle in page}
                empty_pages = 0 if page else empty_pages + 1
                if empty_pages == _PAGES_TO_GIVE_UP and not source.keeps_all:
                    break
                on_progress(min((present - low) / max(present - start, 1), 1.0))
            ticks[:0] = (
                Tick(symbol, (begins + length) * SECOND - 1, close, open=opening, high=high, low=low)
                for begins, opening, high, low, close in sorted(found.values())
                if math.isfinite(close)
            )
            covered = first if source.keeps_all else min(found, default=covered)
        return [tick for tick in ticks if tick.time > after]

    def _oldest(self, length: int, present: int) -> int:
        """Return the start of the oldest candle of this length that is worth asking for."""
        count = self._source.kept or math.inf
        if length == self.lengths[0] and (length < _MINUTE or length * SECOND < self._bar) and self.lengths[1:]:
            count = min(count, (_WARM_SECONDS if self._bar < DAY else 2 * _DAY) // max(length, _MINUTE))
        return 0 if count == math.inf else (present // length - int(count)) * length

    def _windows(self, length: int, first: int, end: int) -> Iterator[tuple[int, int]]:
        """Return the pages to ask for, newest first, on a fixed grid so that a later run asks for the same."""
        width = length * self._source.page_size
        while end > first:
            low = first if self._source.kept else max((end - 1) // width * width, first)
            yield low, end
            end = low

    async def _page(self, symbol: str, length: int, start: int, end: int, present: int) -> list[Candle]:
        is_lasting = end - start == length * self._source.page_size and end <= present - _SETTLED
        if is_lasting and (cached := await asyncio.to_thread(self.cache.read, symbol, length, start, end)):
            return cached
        ask = self._source.page
        # A venue under load can answer with an empty page where it has candles.
        answer = await ask(symbol, length, start, end) or await ask(symbol, length, start, end)
        page = [candle for candle in answer if start <= candle.start < end]
        if is_lasting and page:
            await asyncio.to_thread(self.cache.write, symbol, length, start, end, page)
        return page
