"""This module reads tapes as the monitor's events, or as whole arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from filters.types import Floats, Integers
from streamer.common.errors import InputError, warn
from streamer.common.wording import listed
from streamer.files.recording import is_recording, read_recording
from streamer.files.tapes.actions import ACTION_COLUMNS, ActionFinder
from streamer.files.tapes.base.ahead import read_ahead
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.base.rows import Rows, SymbolNumbers, each_symbol, take
from streamer.files.tapes.base.skipped import SkipCount
from streamer.files.tapes.base.sources import GivenTape, TapeSource
from streamer.files.tapes.formats.discovery import find_sources
from streamer.files.tapes.layout.sample import Sample
from streamer.files.tapes.merging import merged
from streamer.files.tapes.series_names import series_names
from streamer.files.tapes.tape import Tape, open_table
from streamer.market.observations import Batch, Event
from streamer.schema.actions import Action

_GUESS_ALL = TapeOptions()
_BATCHES_AHEAD = 4
_NOT_OF_A_BATCH = {"symbol", "line", "tape", *ACTION_COLUMNS}


class Tapes:
    """These tapes can be iterated once, which gives their events merged by time.

    Making it works out how each file is laid out, or raises InputError with the flag that would settle it.
    """

    def __init__(self, paths: Sequence[GivenTape], options: TapeOptions = _GUESS_ALL) -> None:
        self._wanted = options.symbols
        on_disk = (Path(path) for path in paths if not isinstance(path, TapeSource))
        self._recordings = list(filter(is_recording, on_disk))
        if self._recordings and (len(self._recordings) < len(paths) or options.symbols):
            raise InputError("A recording is replayed whole, without other tapes and without --symbol.")
        self.files = [] if self._recordings else [tape for path in paths for tape in _tapes_at(path, options)]
        nameless = [tape for tape in self.files if tape.is_nameless]
        stems = series_names(nameless)
        renames = len(options.symbols) == 1 and nameless == self.files and options.symbols[0] not in stems
        for tape, stem in zip(nameless, stems, strict=True):
            tape.name_series(options.symbols[0] if renames else stem)
        self._sizes = [tape.source.size for tape in self.files]
        self._finished = False

    @property
    def ticks(self) -> bool:
        """Whether some tape looks like raw trades or quotes, which want a bar length."""
        return any(tape.ticks for tape in self.files)

    @property
    def progress(self) -> float:
        """From 0 to 1."""
        if self._finished or not self.files:
            return float(self._finished)
        return float(np.average([tape.progress for tape in self.files], weights=self._sizes))

    @property
    def skipped(self) -> list[SkipCount]:
        """What has been left out so far, by file and reason."""
        return [skipped for tape in self.files for skipped in tape.tally.by_reason.values()]

    def __iter__(self) -> Iterator[Event]:
        yield from read_recording(self._recordings) if self._recordings else read_ahead(self._batches(), _BATCHES_AHEAD)
        self._finished = True

    def _batches(self) -> Iterator[Batch]:
        symbols = SymbolNumbers()
        dated = np.array([tape.dated for tape in self.files])
        stamps_starts = np.array([tape.stamps == "start" for tape in self.files])
        are_ticks = np.array([tape.ticks for tape in self.files])
        finder = ActionFinder()
        found: set[str] = set()
        for rows in merged(self.files, symbols):
            changes = np.flatnonzero(np.diff(dated[rows["tape"]])) + 1
            for start, stop in pairwise([0, *changes, len(rows["time"])]):
                part = take(rows, slice(start, stop))
                is_dated = bool(dated[rows["tape"][start]])
                actions = tuple(finder.find(part, symbols.names, are_ticks[part["tape"]], is_dated))
                if ACTION_COLUMNS & part.keys():
                    part = take(part, ~np.isnan(part["price"]))
                batch = _batch(part, symbols, actions, dated=is_dated)
                if (starts := stamps_starts[part["tape"]]).any():
                    numbers = np.flatnonzero(np.bincount(batch.symbol[starts])).tolist()
                    batch = replace(batch, stamped_at_start=[batch.symbols[number] for number in numbers])
                found.update(batch.symbols)
                yield batch
        self._check_found(found)

    def _check_found(self, found: set[str]) -> None:
        if absent := [symbol for symbol in self._wanted if symbol not in found]:
            others = listed([*sorted(found), *(name for tape in self.files for name in tape.passed_over)])
            raise InputError(f"There are no prices for {listed(absent)}{f', only for {others}' if others else ''}.")
        if not found:
            raise InputError(f"No row has both a time and a price{''.join(f'; {each}' for each in self.skipped[:1])}.")


def _tapes_at(path: GivenTape, options: TapeOptions) -> list[Tape]:
    """A workbook may have sheets of notes beside those of prices. They are left out, with a warning."""
    tapes, refused = [], []
    for source in find_sources(path, options.encoding):
        try:
            tapes.append(Tape(source, options))
        except InputError as error:
            refused.append((source, error))
    dated = {tape.source.workbook for tape in tapes if tape.layout.timing} - {None}
    for tape in [tape for tape in tapes if not tape.layout.timing and tape.source.workbook in dated]:
        tapes.remove(tape)
        refused.append((tape.source, tape.source.refusal("it has no times")))
    for source, refusal in refused:
        if source.workbook not in dated:
            raise refusal
        warn(f"{refusal} The sheet is left out.")
    return tapes


def _batch(rows: Rows, symbols: SymbolNumbers, actions: Sequence[Action], *, dated: bool) -> Batch:
    present = np.bincount(rows["symbol"]) > 0
    names = [symbols.names[number] for number in np.flatnonzero(present)]
    # Compiled code wants arrays that are contiguous and writable, which Arrow's are not.
    columns: dict[str, Any] = {name: np.require(rows[name], None, ["C", "W"]) for name in rows.keys() - _NOT_OF_A_BATCH}
    return Batch(names, (np.cumsum(present) - 1)[rows["symbol"]], dated=dated, actions=actions, **columns)


@dataclass(frozen=True)
class Closes:
    """This holds one symbol's prices and their times."""

    time: Integers
    price: Floats  # as written, so perhaps zero or below
    dated: bool


def load_closes(paths: Sequence[GivenTape], options: TapeOptions = _GUESS_ALL) -> dict[str, Closes]:
    """Return every observation of each symbol, in memory."""
    parts: dict[str, list[tuple[Integers, Floats, bool]]] = {}
    for batch in Tapes(paths, options):
        if isinstance(batch, Batch):
            for number, own in each_symbol(batch.symbol):
                parts.setdefault(batch.symbols[number], []).append((batch.time[own], batch.price[own], batch.dated))
    closes = {}
    for name, pieces in parts.items():
        times, prices, dated = zip(*pieces, strict=True)
        closes[name] = Closes(np.concatenate(times), np.concatenate(prices), all(dated))
    return closes


def load_column(paths: Sequence[GivenTape], options: TapeOptions, name: str) -> dict[str, Closes]:
    """Load another column in place of the prices, from the files that have it. A pipe cannot be read again."""

    def has_column(path: GivenTape) -> bool:
        if not isinstance(path, TapeSource) and (not Path(path).is_file() or is_recording(Path(path))):
            return False
        return all(Sample.of(open_table(source, options)).find(name) is not None for source in find_sources(path))

    having = [path for path in paths if has_column(path)]
    return load_closes(having, replace(options, price_columns=(name,), returns=None)) if having else {}
