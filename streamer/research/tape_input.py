"""This module opens the tapes of one run, and warns of what in them or in the settings went unused."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np

from streamer.common.errors import InputError, warn
from streamer.common.progress import progress_line
from streamer.common.wording import listed
from streamer.config.assembly import tape_options
from streamer.config.file import Config
from streamer.config.unmatched import in_another_case, mentions_in, warn_of_ending_calendars, warn_of_unmatched
from streamer.files.tapes.base.options import NO_COLUMN
from streamer.files.tapes.base.sources import GivenTape
from streamer.files.tapes.reading import Tapes
from streamer.market.calendars import calendar_named
from streamer.market.observations import Event
from streamer.monitor.settings import Settings
from streamer.monitor.settings.resolved import NO_OBJECTS, OwnObjects
from streamer.schema.ticks import NEVER


@dataclass
class TapeInput:
    """The input of a run is some tapes, and the settings to run them under."""

    paths: Sequence[GivenTape]
    settings: Settings
    layout: Mapping[str, Any] = field(default_factory=dict)  # fields of `LayoutOptions`
    own: OwnObjects = NO_OBJECTS
    progress: bool = True
    undated: bool = False  # no tape has times; known once `events` has opened them

    def __post_init__(self) -> None:
        self.options = tape_options(self.settings, **self.layout)

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, settings=msgspec.structs.replace(self.settings, **changes))

    def files(self, *other_inputs: GivenTape | None) -> set[Path]:
        return {path.resolve() for path in (*self.paths, *other_inputs) if isinstance(path, Path)}

    def protect(self, out: Path | None, names: Iterable[str], *other_inputs: GivenTape | None) -> None:
        """Refuse to write files of these names in `out` if that would overwrite an input."""
        if out and self.files(*other_inputs) & {(out / name).resolve() for name in names}:
            raise InputError(f"the output would overwrite a tape in {out}; choose another folder with --out")

    def events(self) -> Iterator[Event]:
        """Open the tapes at once. Reading them shows progress, and ends by logging what went unused."""
        tapes = Tapes(self.paths, self.options)
        undated = [Path(tape.source.name).name for tape in tapes.files if not tape.layout.timing]
        self.undated = 0 < len(undated) == len(tapes.files)
        if undated and self.options.time_columns != (NO_COLUMN,):
            warn(f"There are no times in {listed(undated)}, so the rows count as weekdays from 1970.")
        if tapes.ticks and self.settings.bar is None:
            warn("These look like ticks, and each will count as a bar; --bar 1m would gather them into minutes.")
        return self._read(tapes)

    def _read(self, tapes: Tapes) -> Iterator[Event]:
        settings = self.settings
        mentions = mentions_in(settings)
        seen: set[str] = set()
        latest = NEVER
        with progress_line(self.progress) as show:
            for event in tapes:
                latest = max(latest, int(np.max(event.time, initial=NEVER)))
                seen.update(event.symbols if mentions else ())
                yield event
                show(f"Replaying: {tapes.progress:.0%}")
        for skipped in tapes.skipped:
            warn(str(skipped))
        if self.options.symbols:  # A list may then name symbols that were left out on purpose.
            mentions = list(dict.fromkeys(mentions_in(settings, with_lists=False) + in_another_case(mentions, seen)))
        warn_of_unmatched(mentions, seen)
        codes = {settings.calendar, *(own.get("calendar") for own in settings.symbols.values())}
        calendars = map(calendar_named, sorted(filter(None, codes)))
        warn_of_ending_calendars([(each.code, each.end) for each in calendars], latest)


def open_tapes(
    given: Sequence[GivenTape],
    config: Config,
    layout: Mapping[str, Any],
    days: int | None = None,
    own: OwnObjects = NO_OBJECTS,
    progress: bool = True,
) -> TapeInput:
    """The past of each feed that is named in place of a tape is fetched, for so many `days`, and becomes one."""
    feeds: dict[GivenTape, str] = {}
    if candidates := [path for path in given if isinstance(path, Path) and ":" in str(path)]:
        from streamer.research import fetched

        if feeds := {path: name for path in candidates if (name := fetched.feed_named_by(path))}:
            config = fetched.with_feeds(config, list(feeds.values()))
            pasts = fetched.as_tapes(fetched.fetch(config, days, progress))
            given = [*(path for path in given if path not in feeds), *pasts]
    if days and not feeds:
        raise InputError("--days is for a feed in place of a tape, as in coinbase:BTC-USD.")
    return TapeInput([each for path in given for each in _matching(path)], config, layout, own, progress)


def _matching(given: GivenTape) -> Sequence[GivenTape]:
    """Expand a pattern such as prices/*.csv, which neither Python nor a shell of Windows has done."""
    if not isinstance(given, Path) or "*" not in str(given) or given.exists():
        return [given]
    return sorted(Path(given.anchor).glob(str(given.relative_to(given.anchor)))) or [given]
