"""Clean CSV tapes as one stream of events."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from filters.types import Floats, Integers
from streamer.market.observations import Batch, Event, Tick
from streamer.tapes.options import TapeOptions


@dataclass(frozen=True)
class Closes:
    time: Integers
    price: Floats
    dated: bool


class Tapes:
    def __init__(self, paths: Sequence[Path | str], options: TapeOptions) -> None:
        self.ticks = False
        self.progress = 0.0
        self.skipped: list[object] = []
        found = []
        for path in map(Path, paths):
            header, *rows = csv.reader(path.read_text().lower().splitlines()[:1] + path.read_text().splitlines()[1:])
            names = path.read_text().splitlines()[0].split(",")
            wanted = [*options.price_columns, "adj close", "adj_close", "close", "price"]
            prices = [header.index(name) for name in wanted if name in header][:1] or list(range(1, len(header)))
            for row in rows:
                self.dated = len(row[0]) == 10
                time = int(np.datetime64(row[0].removesuffix("Z").removesuffix("+00:00"), "ns").astype(np.int64))
                lone = row[header.index("symbol")] if "symbol" in header else (*options.symbols, path.stem)[0]
                found += [Tick(names[i] if len(prices) > 1 else lone, time, float(row[i])) for i in prices if row[i]]
        found = [tick for tick in found if not options.symbols or tick.symbol in options.symbols]
        self.batch = Batch.of(sorted(found, key=lambda tick: tick.time), dated=self.dated)

    def __iter__(self) -> Iterator[Event]:
        yield self.batch
        self.progress = 1.0


def read_tapes(paths: Sequence[Path | str], options: TapeOptions = TapeOptions()) -> Tapes:
    return Tapes(paths, options)


def load_closes(paths: Sequence[Path | str], options: TapeOptions = TapeOptions()) -> dict[str, Closes]:
    batch = Tapes(paths, options).batch
    return {
        name: Closes(batch.time[batch.symbol == i], batch.price[batch.symbol == i], batch.dated)
        for i, name in enumerate(batch.symbols)
    }


def load_column(paths: Sequence[Path | str], options: TapeOptions, name: str) -> dict[str, Closes]:
    return load_closes(paths, replace(options, price_columns=(name,)))
