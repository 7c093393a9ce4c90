"""A followed file or a download is read whole here, as a tape."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from streamer.common.errors import InputError
from streamer.feeds.config import TapeConfig
from streamer.files.recording import joined
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.base.skipped import SkipCount
from streamer.files.tapes.reading import Tapes
from streamer.market.observations import Batch


@dataclass(slots=True)
class Contents:
    """These are a source's rows at one moment, with what it could not give."""

    batches: list[Batch] = field(default_factory=list)  # one, unless only some of the times are bare dates
    absent: dict[str, str] = field(default_factory=dict)  # a sentence for each wanted symbol that it lacks
    skipped: list[SkipCount] = field(default_factory=list)
    fault: str = ""  # a sentence, if some symbols could not be fetched this time
    noise: float = 0.0  # the fraction by which the source's past prices may differ between reads, and mean the same


def layout_of(config: TapeConfig, zones: TapeOptions) -> TapeOptions:
    return dataclasses.replace(
        zones,
        symbols=config.symbols,
        time_columns=(config.time_column,) if config.time_column else (),
        price_columns=(config.price_column,) if config.price_column else (),
        symbol_column=config.symbol_column,
        roll_column=config.roll_column,
        date_order=config.date_order,
    )


def read_whole(path: Path, options: TapeOptions, name: str) -> Contents:
    """Read a whole tape, and block meanwhile. Unlike in a replay, a wanted symbol that is absent stops no other."""
    tapes = Tapes([path], options)
    batches = []
    found: set[str] = set()
    try:
        for event in tapes:
            if isinstance(event, Batch) and len(event):
                found.update(event.symbols)
                batches.append(event)
    except InputError:
        if not (found and found < set(options.symbols) and tapes.progress == 1):
            raise
    absent = {symbol: f"{name} has no prices for {symbol}." for symbol in options.symbols if symbol not in found}
    return Contents(_joined(batches), absent, tapes.skipped)


def in_order_of_time(batches: Sequence[Batch]) -> list[Batch]:
    """Merge the batches of different symbols, since a group needs its members' bars side by side."""
    whole = _joined(sorted(batches, key=lambda batch: (batch.dated, not batch.history)))
    return [batch.select(np.argsort(batch.time, kind="stable")) for batch in whole if len(batch)]


def _joined(batches: Sequence[Batch]) -> list[Batch]:
    return [event for event in joined(batches) if isinstance(event, Batch)]
