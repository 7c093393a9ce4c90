"""Tapes as the input of one run."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from streamer.common.errors import InputError
from streamer.common.globs import matches
from streamer.common.progress import progress_line
from streamer.common.wording import listed, printable
from streamer.config.assembly import tape_options
from streamer.files.tapes.options import NO_COLUMN
from streamer.files.tapes.reading import Tapes
from streamer.files.tapes.sources import GivenTape
from streamer.market.bad_prices import Split
from streamer.market.observations import Event
from streamer.monitor.settings import Settings

log = logging.getLogger(__name__)


class TapeInput:
    """Tapes, and the settings to run them under. `layout` holds fields of `TapeOptions`."""

    def __init__(self, paths: Sequence[GivenTape], settings: Settings, progress: bool = True, **layout: Any) -> None:
        self._progress = progress
        self.paths, self.settings, self.options = paths, settings, tape_options(settings, **layout)
        self.undated = False  # no tape has times; known once `events` has opened them

    def files(self, other_input: Path | None = None) -> set[Path]:
        return {path.resolve() for path in (*self.paths, other_input) if isinstance(path, Path)}

    def protect(self, out: Path | None, names: Iterable[str], other_input: Path | None = None) -> None:
        """Refuse to write files of these names in `out` if that would overwrite an input."""
        if out and self.files(other_input) & {(out / name).resolve() for name in names}:
            raise InputError(f"the output would overwrite a tape in {out}; choose another folder with --out")

    def events(self) -> Iterator[Event]:
        """Open the tapes at once. Reading them shows progress, and ends by logging what went unused."""
        tapes = Tapes(self.paths, self.options)
        undated = [Path(tape.source.name).name for tape in tapes.files if not tape.layout.timing]
        self.undated = 0 < len(undated) == len(tapes.files)
        if undated and self.options.time_columns != (NO_COLUMN,):
            log.warning(
                "There are no times in %s, so the rows count as weekdays from 1970.", printable(listed(undated))
            )
        if tapes.ticks and self.settings.bar is None:
            log.warning("These look like ticks, and each will count as a bar; --bar 1m would gather them into minutes.")
        return self._read(tapes)

    def _read(self, tapes: Tapes) -> Iterator[Event]:
        settings = self.settings
        named = [("split", split.symbol) for split in map(Split.parse, settings.splits) if split.symbol]
        named += [("weight", symbol) for group in settings.groups.values() for symbol in group.weights]
        named += [("table of settings", symbol) for symbol in settings.symbols if not self.options.symbols]
        implied = (settings.implied, *(own.get("implied") for own in settings.symbols.values()))
        named += [("declaration as an implied volatility", symbol) for symbol in implied if symbol]
        unseen = {symbol for _, symbol in named}
        with progress_line(self._progress) as show:
            for event in tapes:
                if unseen:
                    unseen = {name for name in unseen if not any(matches(name, symbol) for symbol in event.symbols)}
                yield event
                show(f"Replaying: {tapes.progress:.0%}")
        for skipped in tapes.skipped:
            log.warning("%s", skipped)
        for what, symbol in dict.fromkeys(named):
            if symbol in unseen:
                log.warning("The %s of %s was not applied: no such symbol was read.", what, printable(symbol))
