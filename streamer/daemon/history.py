"""The warm start from tapes."""

import dataclasses
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streamer.config.file import HistoryTape
from streamer.daemon.wiring import Wiring
from streamer.files.tapes.options import TapeOptions
from streamer.market.observations import Batch

if TYPE_CHECKING:
    from streamer.files.tapes.reading import Tapes

_NEVER, _ALWAYS = np.iinfo(np.int64).min, np.iinfo(np.int64).max

log = logging.getLogger(__name__)


def open_history(wiring: Wiring) -> list[tuple[str, "Tapes"]]:
    """Raises InputError for a tape that cannot be read."""
    opened = []
    for entry in wiring.config.history:
        from streamer.files.tapes.reading import read_tapes  # pyarrow is 60 MB that a daemon without history can spare

        tape = HistoryTape(path=entry) if isinstance(entry, str) else entry
        symbols = (tape.symbol,) if tape.symbol else ()
        options = TapeOptions(symbols=symbols).in_zones_of(wiring.config)
        opened.append((tape.path, read_tapes([Path(tape.path)], options)))
    return opened


def read_history(wiring: Wiring, known_until: Mapping[str, int]) -> Iterator[Batch]:
    """What the tapes hold of the feeds' symbols, past what is known of each."""
    for path, tapes in open_history(wiring):
        symbols: set[str] = set()
        for event in tapes:
            if not isinstance(event, Batch):
                continue
            symbols.update(event.symbols)
            starts = [known_until.get(symbol, _NEVER) if wiring.wants(symbol) else _ALWAYS for symbol in event.symbols]
            if (new := event.time > np.array(starts, np.int64)[event.symbol]).any():
                columns = {name: column[new] for name in Batch.__slots__ if _is_column(column := getattr(event, name))}
                yield dataclasses.replace(event, history=True, **columns)
        for skipped in tapes.skipped:
            log.warning("%s", skipped)
        if not any(map(wiring.wants, symbols)):
            held = ", ".join(sorted(symbols)[:5])
            log.warning("The history %s is not used: it holds %s, which no feed lists. Give it a symbol.", path, held)


def _is_column(value: object) -> bool:
    return isinstance(value, np.ndarray)
