"""This module opens one tape, works out what it holds, and gives its observations in order."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from streamer.common.times import MINUTE, SECOND
from streamer.files.tapes.base.arrays import shapes
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.base.rows import Rows, SymbolNumbers, take
from streamer.files.tapes.base.skipped import SkippedRows
from streamer.files.tapes.base.sources import TapeSource
from streamer.files.tapes.base.table import Table
from streamer.files.tapes.formats.delimited import Delimited
from streamer.files.tapes.layout.extraction import RowExtractor
from streamer.files.tapes.layout.sample import Sample
from streamer.files.tapes.layout.stamps import find_stamps
from streamer.files.tapes.layout.table_layout import Layout, find_layout
from streamer.files.tapes.transforms.returns import as_prices
from streamer.files.tapes.transforms.sorting import in_time_order, mistyped_times, superseded
from streamer.files.tapes.values.zones import LocalTimes

_FOREIGN = {
    rb"\s*<(!doctype|html|\?xml)": "it is a web page or XML, not a tape; the download may have failed",
    rb"version https://git-lfs": "it is a Git LFS pointer; fetch the tape itself with git lfs pull",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "it is packed in a way that is not read; unpack it first",
}


def open_table(source: TapeSource, options: TapeOptions) -> Table:
    """The format is told by the content, whatever the file is called."""
    if source.table is not None:
        return cast(Table, source.table)
    if source.origin:
        return Delimited(source, replace(options, separator=options.separator or ","))
    start = source.start(512)
    for pattern, cause in _FOREIGN.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise source.refusal(cause)
    if start.startswith(b"PAR1"):
        from streamer.files.tapes.formats.parquet import Parquet

        return Parquet(source)
    if re.match(r'(\s*(//|#|```).*\n)*\s*(\{|\[\s*[-\d"{\[])', start.decode(source.encoding, "ignore")):
        from streamer.files.tapes.formats.json_lines import JsonLines

        return JsonLines(source, options)
    return Delimited(source, options)


class Tape:
    """A tape is one file, with its layout worked out from its first rows."""

    def __init__(self, source: TapeSource, options: TapeOptions) -> None:
        self.source = source
        self.table = open_table(source, options)
        sample = Sample.of(self.table)
        self.layout = find_layout(sample, options)
        self.labels = [sample.label(position) for position in range(self.table.width)]
        self.dated = not self.layout.timing or self.layout.timing.dated
        self.tally = SkippedRows(source.name)
        self.passed_over: dict[str, None] = {}  # symbols that it has and that were not wanted
        self._sorted_share = 0.0
        self._options = options
        named = self._named(source.stem) if self.is_nameless else self.layout
        first = RowExtractor(source, named, SymbolNumbers(), (), SkippedRows("")).rows(sample.chunk)
        first = take(first, np.argsort(first["symbol"], kind="stable"))
        self.first_span = (int(first["time"].min()), int(first["time"].max())) if len(first["time"]) else (0, 0)
        steps = np.diff(first["time"])[np.diff(first["symbol"]) == 0]
        forward, backward = int((steps > 0).sum()), int((steps < 0).sum())
        self.newest_first = backward > forward
        self.ticks = options.rows == "ticks" if options.rows else self._looks_like_ticks(sample, first)
        self.has_intraday_bars = not (self.dated or self.ticks)
        self.stamps = (options.stamps or find_stamps(sample, self.layout, first)) if self.has_intraday_bars else None
        self._sorts = not self.ticks or backward > forward / 3
        self.zone = None if self.dated or first["zoned"].all() else options.timezone  # the zone that is assumed
        written_percent = any("%" in shape.text for shape in shapes(sample[self.layout.series[0].price]))
        self._return_scale = 0.01 if "percent" in (options.returns or "") or written_percent else 1.0

    def _looks_like_ticks(self, sample: Sample, rows: Rows) -> bool:
        """Closes come on a grid of times, one to each; ticks come at irregular times."""
        series = self.layout.series[0]
        is_bar = series.high is not None or sample.names[series.price].role in ("close", "adjusted")
        if self.dated or self._options.returns or is_bar or not len(rows["time"]):
            return False
        gaps = np.abs(np.diff(rows["time"]))[np.diff(rows["symbol"]) == 0]
        if (gaps == 0).sum() > max(1, len(gaps) / 100):
            return True
        gaps = np.diff(np.unique(rows["time"][rows["symbol"] == np.bincount(rows["symbol"]).argmax()]))
        if not len(gaps) or np.median(gaps) > 12 * 60 * MINUTE or (gaps % MINUTE == 0).mean() > 0.9:
            return False
        usual = np.median(gaps)
        return bool((usual < MINUTE and usual % SECOND) or (np.abs(gaps - usual) <= usual / 100).mean() < 0.8)

    @property
    def is_nameless(self) -> bool:
        return self.layout.symbol is None and not self.layout.series[0].symbol

    @property
    def progress(self) -> float:
        return (self.source.progress + self._sorted_share) / 2 if self._sorts else self.source.progress

    def name_series(self, name: str) -> None:
        self.layout = self._named(name)

    def _named(self, name: str) -> Layout:
        return replace(self.layout, series=[replace(self.layout.series[0], symbol=name)])

    def rows(self, symbols: SymbolNumbers) -> Iterator[Rows]:
        """Yield ticks in the order of the file, which is that of their arrival, and closes by time, one to a time."""
        self.tally.by_reason.clear()
        parts = self._as_written(symbols)
        if self._sorts:
            parts = self._sorted(parts)
        if not self.ticks:
            parts = map(self._one_to_a_time, parts)
        if returns := self._options.returns:
            return as_prices(parts, self._return_scale, self.source, simple=returns.startswith("simple"))
        return parts

    def _as_written(self, symbols: SymbolNumbers) -> Iterator[Rows]:
        layout = self.layout
        wanted = self._options.symbols
        if wanted and layout.symbol is None:
            self.passed_over = dict.fromkeys(each.symbol for each in layout.series if each.symbol not in wanted)
            layout = replace(layout, series=[each for each in layout.series if each.symbol in wanted])
        if not layout.series:
            return
        extraction = RowExtractor(self.source, layout, symbols, wanted, self.tally)
        local_times = LocalTimes(self._options, symbols, newest_first=self.newest_first, ticks=self.ticks)
        for chunk in self.table.chunks(layout.columns, self.tally):
            rows = extraction.rows(chunk)
            local = ~rows.pop("zoned")
            if len(local):
                yield rows if self.dated else rows | {"time": local_times.to_utc(rows, local)}
        self.passed_over |= extraction.passed_over

    def _sorted(self, parts: Iterable[Rows]) -> Iterator[Rows]:
        for rows, share in in_time_order(map(self._without_mistyped_times, parts), newest_first=self.newest_first):
            self._sorted_share = share
            yield rows

    def _without_mistyped_times(self, rows: Rows) -> Rows:
        stray = mistyped_times(rows["time"])
        self.tally.add("a time far from all the others", rows["line"][stray])
        return take(rows, ~stray) if stray.any() else rows

    def _one_to_a_time(self, rows: Rows) -> Rows:
        repeats, differs = superseded(rows)
        if differs.sum() > max(3, len(rows["time"]) / 5):
            raise self.source.refusal(
                f"many rows, like line {rows['line'][repeats[differs]].min()}, give another price for the same time; "
                "add --symbol-column if they are different series, or --rows ticks if they are trades"
            )
        self.tally.add("the same time and price as another row", rows["line"][repeats[~differs]])
        self.tally.add("a price that a later row for the same time replaces", rows["line"][repeats[differs]])
        return take(rows, np.delete(np.arange(len(rows["time"])), repeats)) if len(repeats) else rows
