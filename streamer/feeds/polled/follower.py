"""A source is read whole each time, and only what is new or changed in it goes to the daemon."""

import asyncio
import dataclasses
import hashlib
import logging
import math
import time
from collections.abc import Iterator

import numpy as np

from streamer.common.times import AFTER_ALL, BEFORE_ALL, DAY
from streamer.feeds.base import FeedReceiver
from streamer.feeds.polled.whole_tape import Contents
from streamer.files.tapes.base.rows import each_symbol
from streamer.market.observations import NO_ID, Batch, Tick
from streamer.schema.daemon import FollowedRows

log = logging.getLogger(__name__)

_TAIL = 64  # rows that are compared one by one, for a source that drops its oldest
_ENOUGH_ROWS = 250  # to learn from afresh, when the source no longer holds all that was learnt from
_STEP_ROWS = 5_000


class Follower:
    """This delivers a source's new rows, and a symbol's past again when that has been rewritten."""

    def __init__(self, receiver: FeedReceiver) -> None:
        self._receiver = receiver
        self._seen: dict[str, int] = {}  # each symbol's latest time
        self._read_until = AFTER_ALL  # the latest time in the source as it was last read
        self._absent: set[str] = set()
        self._skipped = 0

    async def take(self, contents: Contents) -> None:
        receiver = self._receiver
        own_rows = await asyncio.to_thread(_by_symbol, contents.batches)
        cuts = {}
        notes = {}
        for symbol, rows in own_rows.items():
            seen = self._seen.get(symbol, receiver.last_seen(symbol))
            if seen is None:  # the past of a new symbol is history
                cuts[symbol], learnt_from = (BEFORE_ALL, self._read_until), int(rows.time[0])
            else:
                cuts[symbol], learnt_from = (seen, seen), await self._correct_past(symbol, rows, seen, contents.noise)
            notes[symbol] = _summary(rows, learnt_from)
            self._seen[symbol] = max(notes[symbol].last, cuts[symbol][0])
        for batch in contents.batches:
            limits = np.array([cuts.get(symbol, (BEFORE_ALL, self._read_until)) for symbol in batch.symbols])
            old_until, history_until = limits[batch.symbol].T
            new = np.flatnonzero(batch.time > old_until)
            for start in range(0, len(new), _STEP_ROWS):
                part = new[start : start + _STEP_ROWS]
                live = batch.time[part] > history_until[part]
                if not live.all():
                    receiver.history(batch.select(part[~live], history=True))
                if live.any():
                    fresh = batch.select(part[live])
                    if any(action.time >= fresh.time.min() for action in batch.actions):
                        receiver.history(fresh)  # single ticks cannot carry a dividend or a roll
                    else:
                        receiver.ticks(list(_ticks(fresh)), dated=batch.dated)
                await receiver.caught_up()  # the source can wait, so none of it need be dropped
        for symbol, note in notes.items():
            receiver.remember(symbol, note)
        self._read_until = max(self._seen.values(), default=AFTER_ALL)
        self._report_faults(contents)

    async def _correct_past(self, symbol: str, rows: Batch, seen: int, noise: float) -> int:
        """Send again the rows that the monitor has had, if they have changed. Return the time of the first of them."""
        note = self._receiver.recall(symbol)
        past = rows.select(rows.time <= seen, history=True)
        known = note if isinstance(note, FollowedRows) else None
        learnt_from = known.learnt_from if known else BEFORE_ALL
        if not len(past) or (known and not _has_changed(known, rows, noise)):
            return learnt_from
        if known and (past.time[0] <= learnt_from or len(past) >= _ENOUGH_ROWS):
            log.info("The past of %s has been rewritten, so it is learnt again.", symbol)
            self._receiver.history(dataclasses.replace(past, rewrites="all"))
            learnt_from = int(past.time[0])
        else:
            self._receiver.history(dataclasses.replace(past.select(np.array([len(past) - 1])), rewrites="last"))
        await self._receiver.caught_up()
        return learnt_from

    def _report_faults(self, contents: Contents) -> None:
        skipped = sum(rows.count for rows in contents.skipped)
        if skipped > self._skipped:
            for rows in contents.skipped:
                log.warning("%s", rows)
            for _ in range(skipped - self._skipped):
                self._receiver.discarded("malformed")
        self._skipped = skipped
        for symbol in sorted(contents.absent.keys() - self._absent):
            self._absent.add(symbol)
            self._receiver.refused(symbol, contents.absent[symbol])


def _by_symbol(batches: list[Batch]) -> dict[str, Batch]:
    """Leave out rows from the future, or a mistyped year would make all rows to come look old."""
    present = (batch.select(batch.time < time.time_ns() + 2 * DAY) for batch in batches)
    return {
        batch.symbols[number]: batch.select(rows)
        for batch in present
        if len(batch)
        for number, rows in each_symbol(batch.symbol)
    }


def _summary(rows: Batch, learnt_from: int) -> FollowedRows:
    usable = np.isfinite(rows.price)
    tail = zip(rows.time[usable][-_TAIL:].tolist(), rows.price[usable][-_TAIL:].tolist(), strict=True)
    return FollowedRows(learnt_from, int(rows.time[0]), int(rows.time.max()), _digest(rows), list(tail))


def _digest(rows: Batch) -> str:
    columns = rows.time, rows.price, rows.open, rows.high, rows.low
    return hashlib.blake2b(b"".join(each.tobytes() for each in columns if each is not None), digest_size=8).hexdigest()


def _has_changed(known: FollowedRows, rows: Batch, noise: float) -> bool:
    """Rows that have dropped off the front are no change. With noise, a digest is useless and the tail decides."""
    if rows.time[0] <= known.first and not noise:
        return _digest(rows.select(rows.time <= known.last)) != known.digest
    before = [row for row in known.tail if row[0] >= rows.time[0]]
    shared = (rows.time >= (before[0][0] if before else AFTER_ALL)) & (rows.time <= known.last)
    if [time for time, _ in before] != rows.time[shared].tolist():
        return True
    return not np.allclose(rows.price[shared], [price for _, price in before], rtol=noise, atol=0)


def _ticks(batch: Batch) -> Iterator[Tick]:
    optional = (batch.id, NO_ID), (batch.open, math.nan), (batch.high, math.nan), (batch.low, math.nan)
    extras = ([absent] * len(batch) if column is None else column.tolist() for column, absent in optional)
    symbols = (batch.symbols[position] for position in batch.symbol.tolist())
    return map(Tick, symbols, batch.time.tolist(), batch.price.tolist(), *extras)
