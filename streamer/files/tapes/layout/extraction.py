"""This module turns a chunk of cells into observations, once the layout is known."""

import numpy as np
import pyarrow as pa

from filters.types import Floats, Integers
from streamer.common.times import DAY
from streamer.files.tapes.base.arrays import Mask, as_text, distinct, shapes
from streamer.files.tapes.base.rows import LatestValues, Rows, SymbolNumbers, take
from streamer.files.tapes.base.skipped import SkippedRows
from streamer.files.tapes.base.sources import TapeSource
from streamer.files.tapes.base.table import Chunk
from streamer.files.tapes.layout.action_columns import ACTION_PARTS, read_action_cells
from streamer.files.tapes.layout.column_names import tidy
from streamer.files.tapes.layout.table_layout import Layout
from streamer.files.tapes.values.numbers import read_ids, read_numbers
from streamer.files.tapes.values.times import ParsedTimes

_MOST_UNDATED = 73_000  # weekdays from 1970 to the last year that a time can have
_KEPT_ANYWAY = ("payout", "split", "roll")
_UNWANTED, _NAMELESS = -1, -2
_FEW, _MANY = 20, 1000  # rows that a footer may have, under a short tape and a long one


class RowExtractor:
    """This extracts the rows for one pass over a tape. Their times are as written, and `zoned` marks those in UTC."""

    def __init__(
        self, source: TapeSource, layout: Layout, symbols: SymbolNumbers, wanted: tuple[str, ...], tally: SkippedRows
    ) -> None:
        self._source = source
        self._layout = layout
        self._symbols = symbols
        self._wanted = set(wanted)
        self._tally = tally
        self._undated = 0
        self._bids, self._asks = LatestValues(), LatestValues()
        self.passed_over: dict[str, None] = {}  # some of the symbols that were not wanted

    def rows(self, chunk: Chunk) -> Rows:
        count = len(self._layout.series)
        stamps = self._layout.timing.read(chunk) if self._layout.timing else self._weekdays(chunk)
        if not stamps.valid.all():
            unread = ~stamps.valid & ~_is_blank(chunk)
            self._skip("no readable time", chunk, chunk.lines, unread, "name it with --time-column or add --date-order")
        rows: Rows = {"time": stamps.time, "zoned": stamps.zoned, "line": chunk.lines, "usable": stamps.valid}
        if self._layout.id is not None:
            rows["id"] = read_ids(chunk.columns[self._layout.id])
        if count > 1:
            rows = {name: np.repeat(column, count) for name, column in rows.items()}
        rows["symbol"] = self._symbol_numbers(chunk)
        usable = rows.pop("usable")
        self._tally.add("no symbol", rows["line"][usable & (rows["symbol"] == _NAMELESS)])
        usable = usable & (rows["symbol"] >= 0)
        prices, unreadable = self._prices(chunk, rows["symbol"])
        missing = np.isnan(prices["price"])
        garbled = usable & missing & unreadable
        self._skip("an unreadable price", chunk, rows["line"], garbled, "check --price-column and --decimal")
        self._tally.add("no price", rows["line"][usable & missing & ~unreadable])
        # A row with no price may still list an action. It is dropped once that has been read.
        usable &= ~missing | np.any([~np.isnan(prices[part]) for part in _KEPT_ANYWAY if part in prices], axis=0)
        return rows | prices if usable.all() else take(rows | prices, usable)

    def _skip(self, reason: str, chunk: Chunk, lines: Integers, skipped: Mask, remedy: str) -> None:
        """A few bad rows are counted. A long run of them means that the layout has changed, or was misjudged."""
        self._tally.add(reason, lines[skipped])
        if skipped.sum() > max(_FEW, len(lines) / 3, min(lines.max(initial=0) / 3, _MANY)):
            first = int(skipped.argmax())
            row, series = divmod(first, len(lines) // len(chunk.lines))
            timing = self._layout.timing
            positions = timing.columns if timing and "time" in reason else [self._layout.series[series].price]
            cell = " ".join(as_text(chunk.columns[position])[row].as_py() for position in positions)
            raise self._source.refusal(
                f"many rows, from line {lines[first]} on, have {reason}, such as {cell[:40]!r}; {remedy}"
            )

    def _weekdays(self, chunk: Chunk) -> ParsedTimes:
        filled = ~_is_blank(chunk)
        numbers = self._undated + np.cumsum(filled)
        self._undated += int(filled.sum())
        if self._undated > _MOST_UNDATED:
            raise self._source.refusal(f"a tape without times is limited to {_MOST_UNDATED:,} rows; add a time column")
        days = np.busday_offset(np.zeros(1, "M8[D]"), numbers)
        return ParsedTimes(days.astype(np.int64) * DAY, filled, np.zeros_like(filled))

    def _symbol_numbers(self, chunk: Chunk) -> Integers:
        if self._layout.symbol is None:
            numbers = np.array([self._number(series.symbol) for series in self._layout.series])
            return np.broadcast_to(numbers, (len(chunk.lines), len(numbers))).flatten()
        names, which = distinct(chunk.columns[self._layout.symbol])
        return np.array([self._number(tidy(name)) for name in names], np.int64)[which]

    def _number(self, name: str) -> int:
        if name and self._wanted and name not in self._wanted:
            if len(self.passed_over) < 1000:
                self.passed_over[name] = None
            return _UNWANTED
        self._source.check_legible(name)
        return self._symbols.number(name) if name else _NAMELESS

    def _prices(self, chunk: Chunk, symbol: Integers) -> tuple[Rows, Mask]:
        parts = {part for series in self._layout.series for part in series.columns}
        read = {part: self._numbers(chunk, part) for part in sorted(parts)}
        prices = {part: values for part, (values, _) in read.items()}
        unreadable = read["price"][1]
        if "ask" in prices:
            unreadable = unreadable | read["ask"][1]
            prices["price"] = np.where(unreadable, np.nan, self._mid(prices["price"], prices.pop("ask"), symbol))
        if "unadjusted" in prices:
            close = prices.pop("unadjusted")
            scale = np.divide(prices["price"], close, out=np.full(len(close), np.nan), where=close > 0)
            prices |= {part: prices[part] * scale for part in parts & {"open", "high", "low"}}
            if "payout" in prices:
                prices["scale"] = scale
        if "high" in prices:
            prices.setdefault("open", np.full(len(symbol), np.nan))
        return prices, unreadable

    def _numbers(self, chunk: Chunk, part: str) -> tuple[Floats, Mask]:
        """Return one part of every series, row by row."""
        absent = pa.nulls(len(chunk.lines), pa.string())
        columns = [chunk.columns.get(getattr(series, part), absent) for series in self._layout.series]
        if len({column.type for column in columns}) > 1:
            columns = [column.cast(pa.string()) for column in columns]
        if part in ACTION_PARTS:
            values = read_action_cells(part, pa.concat_arrays(columns), self._layout.decimal)
            unreadable = np.zeros(len(values), bool)
        else:
            values, unreadable = read_numbers(pa.concat_arrays(columns), self._layout.decimal)
        return values.reshape(len(columns), -1).T.ravel(), unreadable.reshape(len(columns), -1).T.ravel()

    def _mid(self, bid: Floats, ask: Floats, symbol: Integers) -> Floats:
        """Return mid quotes, carrying a side forward where only the other is written. A side at zero gives no price."""
        silent = np.isnan(bid) & np.isnan(ask)
        bid, ask = self._bids.filled(bid, symbol), self._asks.filled(ask, symbol)
        return np.where(silent | ((bid == 0) != (ask == 0)), np.nan, (bid + ask) / 2)


def _is_blank(chunk: Chunk) -> Mask:
    blank = np.ones(len(chunk.lines), bool)
    for column in chunk.columns.values():
        for shape in shapes(as_text(column)):
            if shape.text.strip():
                blank[shape.rows] = False
    return blank
