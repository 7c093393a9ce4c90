"""This module merges several tapes into one stream in order of time."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from filters.types import Integers
from streamer.common.errors import InputError
from streamer.files.tapes.base.rows import Rows, SymbolNumbers, concatenate, take
from streamer.files.tapes.tape import Tape

_ROWS_HELD = 500_000
_ROWS_MERGED = 300_000
_TURNS_ALLOWED = 4  # downloads that overlap may disagree on a last, unfinished bar or two


def merged(tapes: Sequence[Tape], symbols: SymbolNumbers) -> Iterator[Rows]:
    """Merge the tapes' rows, and add the number of their `tape`. The order within each tape is kept."""
    if len(tapes) == 1:
        yield from (rows | {"tape": np.zeros(len(rows["time"]), np.int64)} for rows in tapes[0].rows(symbols))
        return
    overlaps = _OverlapCheck(tapes, symbols)
    readers: list[_Reader] = []
    for number, tape in enumerate(tapes):
        readers.append(_Reader(tape, number, symbols))
        if sum(reader.held for reader in readers) > _ROWS_HELD:
            readers[-1].release()
    while readers := [reader for reader in readers if reader.start is not None]:
        readers.sort(key=lambda reader: reader.start or 0)
        share = _ROWS_MERGED // (1 + sum(reader.held > 0 for reader in readers)) + 1
        horizon = readers[0].reach(share)
        for reader in readers[1:]:
            if reader.start is not None and reader.start <= horizon:
                horizon = min(horizon, reader.reach(share))
        rows = concatenate([part for reader in readers for part in reader.until(horizon)])
        yield overlaps.resolved(take(rows, np.lexsort((rows["tape"], rows.pop("key")))))


class _Reader:
    """This holds the rows of one tape that have been read and not yet handed on."""

    def __init__(self, tape: Tape, number: int, symbols: SymbolNumbers) -> None:
        self._open: Callable[[], Iterator[Rows]] = lambda: _keyed(tape.rows(symbols), number)
        self._parts: Iterator[Rows] | None = None
        self._rows: Rows = {}
        self.start: int | None = None  # of the rows to come
        self.reach(1)

    @property
    def held(self) -> int:
        return len(self._rows.get("key", ()))

    def release(self) -> None:
        """Close the file and drop its rows until they are needed, so that a year of daily files fits in memory."""
        self._parts, self._rows = None, {}

    def reach(self, rows: int) -> int:
        """Return the time that so many rows reach."""
        if self._parts is None:
            self._parts = self._open()
            self._hold(next(self._parts, {}))
        return int(self._rows["key"][:rows][-1]) if self._rows else 0

    def until(self, horizon: int) -> Iterator[Rows]:
        while self._parts and self.start is not None and self.start <= horizon:
            rows = self._rows
            end = int(np.searchsorted(self._rows["key"], horizon, side="right"))
            self._hold(take(rows, slice(end, None)) if end < self.held else next(self._parts, {}))
            yield take(rows, slice(end))

    def _hold(self, rows: Rows) -> None:
        self._rows = rows
        self.start = int(rows["key"][0]) if rows else None


def _keyed(parts: Iterator[Rows], number: int) -> Iterator[Rows]:
    """Add the `key` to merge by: the time, made never to fall, and ignoring a lone time in the far future."""
    rows = next(parts, None)
    while rows:
        following = next(parts, None)
        time = rows["time"]
        after = np.append(time[1:], following["time"][0] if following else time[-1])
        key = np.maximum.accumulate(np.minimum(time, after))
        yield rows | {"key": key, "tape": np.full(len(time), number)}
        rows = following


class _OverlapCheck:
    """A symbol may go on from one tape to the next, and tapes may repeat each other, but they may not alternate."""

    def __init__(self, tapes: Sequence[Tape], symbols: SymbolNumbers) -> None:
        self._tapes = tapes
        self._symbols = symbols
        self._current: dict[int, int] = {}  # the tape that each symbol last came from
        self._turns: Counter[tuple[int, int, int]] = Counter()

    def resolved(self, rows: Rows) -> Rows:
        pairs = rows["symbol"] * len(self._tapes) + rows["tape"]
        pairs = np.flatnonzero(np.bincount(pairs - pairs.min())) + pairs.min()
        symbols, tapes = np.divmod(pairs, len(self._tapes))
        if len(np.unique(symbols)) == len(symbols):
            for symbol, tape in zip(symbols.tolist(), tapes.tolist(), strict=True):
                self._note(symbol, tape)
            return rows
        rows = self._without(rows, self._repeats(rows, "price"), "the same time and price as a row of another tape")
        order = np.argsort(rows["symbol"], kind="stable")
        turns = order[np.diff(rows["symbol"][order] * len(self._tapes) + rows["tape"][order], prepend=-1) != 0]
        for symbol, tape in zip(rows["symbol"][turns].tolist(), rows["tape"][turns].tolist(), strict=True):
            self._note(symbol, tape)
        replaced = self._repeats(rows)
        closes = np.array([not tape.ticks for tape in self._tapes])[rows["tape"][replaced]]
        return self._without(rows, replaced[closes], "a price that another tape replaces")

    @staticmethod
    def _repeats(rows: Rows, *also: str) -> Integers:
        """Return the rows for which a tape given later has one of the same symbol and time."""
        keys = [rows[name] for name in (*also, "symbol", "time")]
        order: Integers = np.lexsort((rows["tape"], *keys))
        ends = np.flatnonzero(np.append(np.any([np.diff(key[order]) != 0 for key in keys], axis=0), True))
        tape = rows["tape"][order]
        return order.compress(tape != np.repeat(tape[ends], np.diff(ends, prepend=-1)))

    def _without(self, rows: Rows, dropped: Integers, reason: str) -> Rows:
        for number in np.unique(rows["tape"][dropped]).tolist():
            self._tapes[number].tally.add(reason, rows["line"][dropped[rows["tape"][dropped] == number]])
        return take(rows, np.delete(np.arange(len(rows["time"])), dropped))

    def _note(self, symbol: int, tape: int) -> None:
        previous, self._current[symbol] = self._current.get(symbol, tape), tape
        if previous != tape:
            self._turns[symbol, previous, tape] += 1
            if self._turns[symbol, previous, tape] > _TURNS_ALLOWED:
                one, other = (self._tapes[number].source.name for number in sorted((previous, tape)))
                raise InputError(
                    f"{one} and {other} give different prices for {self._symbols.names[symbol]} over the same period; "
                    "replay them apart, or give each a file name or symbol of its own."
                )
