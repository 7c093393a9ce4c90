"""The warm start reads the tapes of `history` before the feeds start."""

import functools
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streamer.common.times import AFTER_ALL, BEFORE_ALL
from streamer.config.assembly import tape_options
from streamer.config.file import HistoryTape
from streamer.daemon.setup import DaemonSetup
from streamer.market.observations import Batch

if TYPE_CHECKING:
    from streamer.files.tapes.reading import Tapes

log = logging.getLogger(__name__)


def open_history(setup: DaemonSetup) -> list[tuple[str, "Tapes"]]:
    """Open the tapes of the warm start, and raise InputError for one that cannot be read."""
    opened = []
    for entry in setup.config.history:
        from streamer.files.tapes.reading import Tapes  # pyarrow is 60 MB that a daemon without history can spare

        tape = HistoryTape(path=entry) if isinstance(entry, str) else entry
        symbols = (tape.symbol,) if tape.symbol else ()
        options = tape_options(setup.config, symbols=symbols)
        opened.append((tape.path, Tapes([Path(tape.path)], options)))
    return opened


def read_history(setup: DaemonSetup, last_seen: Callable[[str], int | None]) -> Iterator[Batch]:
    """Yield what the tapes hold of the feeds' symbols, past what is known of each."""

    @functools.cache  # The monitor goes on while the tapes are read, and a symbol's start must not move with it.
    def known_until(symbol: str) -> int:
        seen = last_seen(symbol) if setup.wants(symbol) else AFTER_ALL
        return BEFORE_ALL if seen is None else seen

    for path, tapes in open_history(setup):
        symbols: set[str] = set()
        for event in tapes:
            if not isinstance(event, Batch):
                continue
            symbols.update(event.symbols)
            starts = [known_until(name) for name in event.symbols]
            if (new := event.time > np.array(starts, np.int64)[event.symbol]).any():
                yield event.select(new, history=True)
        for skipped in tapes.skipped:
            log.warning("%s", skipped)
        if not any(map(setup.wants, symbols)):
            held = ", ".join(sorted(symbols)[:5])
            log.warning("The history %s is not used: it holds %s, which no feed lists. Give it a symbol.", path, held)
