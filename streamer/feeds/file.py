"""A tape that another program appends to or rewrites, such as the closes of a nightly job."""

import asyncio
import dataclasses
import logging
import math
import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamer.common.errors import InputError
from streamer.common.times import AFTER_ALL, BEFORE_ALL, DAY
from streamer.feeds.base import FeedReceiver, Health
from streamer.feeds.config import FileConfig
from streamer.files.tapes.options import TapeOptions
from streamer.files.tapes.reading import Tapes
from streamer.market.observations import NO_ID, Batch, Event, Tick

log = logging.getLogger(__name__)

_HALF_WRITTEN_POLLS = 10
_PACKED = {".gz", ".bz2", ".xz", ".zst", ".zip", ".parquet"}


class FileFeed:
    """Reads the whole file whenever it has changed, and delivers the rows later than any seen for their symbol."""

    def __init__(self, config: FileConfig, zones: TapeOptions) -> None:
        self.name = f"file:{config.path}"
        self._path, self._poll = Path(config.path), config.poll
        self._options = dataclasses.replace(
            zones,
            symbols=config.symbols,
            time_columns=(config.time_column,) if config.time_column else (),
            price_columns=(config.price_column,) if config.price_column else (),
            symbol_column=config.symbol_column,
            date_order=config.date_order,
        )
        self._seen: dict[str, int] = {}  # each symbol's latest time
        self._read_until = AFTER_ALL  # the latest time in the file as it was last read
        self._newcomers: set[str] = set()  # first met since then
        self._health: tuple[Health, str] = ("connecting", "")
        self._absent: set[str] = set()
        self._skipped = 0

    async def run(self, receiver: FeedReceiver) -> None:
        receiver.health("connecting")
        read = before = None
        while True:
            try:
                version = await asyncio.to_thread(self._version)
                if version != read and version == before and not await asyncio.to_thread(self._half_written):
                    await self._read(receiver, version)
                    read = version
                    self._report(receiver, "connected")
                before = version
            except InputError as error:
                read = before  # the same bytes would fail in the same way
                self._report(receiver, "disconnected", str(error))
            except OSError as error:
                read = None
                self._report(receiver, "disconnected", f"Cannot read {self._path}: {error.strerror or error}.")
            await asyncio.sleep(self._poll)

    def _report(self, receiver: FeedReceiver, health: Health, detail: str = "") -> None:
        if (health, detail) != self._health:
            self._health = (health, detail)
            receiver.health(health, detail)

    def _version(self) -> tuple[int, ...]:
        status = self._path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def _half_written(self) -> bool:
        """A last line with no end may be half written, as "10" for "101.5". If it stays so, it is taken as whole."""
        status = self._path.stat()
        age = time.time() - status.st_mtime
        if self._path.suffix.lower() in _PACKED or not status.st_size or abs(age) > _HALF_WRITTEN_POLLS * self._poll:
            return False
        with self._path.open("rb") as file:
            file.seek(-min(2, status.st_size), os.SEEK_END)
            return not file.read().rstrip(b"\0").endswith((b"\n", b"\r"))  # UTF-16 pads with zeros

    async def _read(self, receiver: FeedReceiver, version: tuple[int, ...]) -> None:
        tapes = await asyncio.to_thread(Tapes, [self._path], self._options)
        events = self._events(tapes)
        cuts: dict[str, tuple[int, int]] = {}
        while (event := await asyncio.to_thread(next, events, None)) is not None:
            if await asyncio.to_thread(self._version) != version:
                return  # the writer is back, and the next read takes up from what was delivered
            if isinstance(event, Batch) and len(event):
                cuts.update(
                    {symbol: self._boundaries(symbol, receiver) for symbol in event.symbols if symbol not in cuts}
                )
                await self._deliver(event, np.array([cuts[symbol] for symbol in event.symbols]), receiver)
                await receiver.caught_up()  # a file can wait, so none of it need be dropped
        self._read_until = max(self._seen.values(), default=BEFORE_ALL)
        self._newcomers.clear()
        self._count_skipped(tapes, receiver)
        for symbol in set(self._options.symbols) - cuts.keys() - self._absent:
            self._absent.add(symbol)
            receiver.refused(symbol, f"{self._path} has no prices for {symbol}.")

    def _events(self, tapes: Tapes) -> Iterator[Event]:
        """The reader ends with an error if a wanted symbol is absent, but here the others go on."""
        found: set[str] = set()
        try:
            for event in tapes:
                found.update(event.symbols)
                yield event
        except InputError:
            if not (found and found < set(self._options.symbols) and tapes.progress == 1):
                raise

    def _count_skipped(self, tapes: Tapes, receiver: FeedReceiver) -> None:
        skipped = sum(rows.count for rows in tapes.skipped)
        if skipped > self._skipped:
            for rows in tapes.skipped:
                log.warning("%s", rows)
            for _ in range(skipped - self._skipped):
                receiver.discarded("malformed")
        self._skipped = skipped

    def _boundaries(self, symbol: str, receiver: FeedReceiver) -> tuple[int, int]:
        """The time up to which a symbol's rows are old, and the time up to which they are history."""
        seen = self._seen.get(symbol)
        if seen is None and (seen := receiver.last_seen(symbol)) is None:
            seen = BEFORE_ALL
            self._newcomers.add(symbol)
        self._seen[symbol] = seen
        return seen, self._read_until if symbol in self._newcomers else seen

    async def _deliver(self, batch: Batch, cuts: NDArray[np.int64], receiver: FeedReceiver) -> None:
        old_until, history_until = cuts[batch.symbol].T
        new, live = batch.time > old_until, batch.time > history_until
        if (new & ~live).any():
            receiver.history(batch.select(new & ~live, history=True))
        if live.any():
            receiver.ticks(await asyncio.to_thread(list, _ticks(batch.select(live))), dated=batch.dated)
        past = batch.time < time.time_ns() + 2 * DAY  # or a mistyped year would make all rows to come look old
        for symbol, at in batch.select(past).newest_times().items():
            self._seen[symbol] = max(at, self._seen[symbol])


def _ticks(batch: Batch) -> Iterator[Tick]:
    optional = (batch.id, NO_ID), (batch.open, math.nan), (batch.high, math.nan), (batch.low, math.nan)
    extras = ([absent] * len(batch) if column is None else column.tolist() for column, absent in optional)
    symbols = (batch.symbols[position] for position in batch.symbol.tolist())
    return map(Tick, symbols, batch.time.tolist(), batch.price.tolist(), *extras)
