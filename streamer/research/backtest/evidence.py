"""Evidence is what alerts are scored against: listed events, true variances, or else the prices alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from filters.types import Floats
from streamer.common.errors import InputError, warn
from streamer.common.wording import listed
from streamer.files.event_lists import ListedEvent, read_events
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.base.sources import GivenTape
from streamer.files.tapes.reading import Closes, load_column
from streamer.research.backtest import truth
from streamer.research.backtest.events import PlacedEvent, episodes_of, place
from streamer.research.backtest.storms.sizes import HourSizes
from streamer.research.backtest.storms.truth import StormTruth
from streamer.research.backtest.track import Track
from streamer.research.backtest.truth import Episode, Truth
from streamer.schema.scores import Against

TRUE_VARIANCE = "true_variance"


@dataclass(frozen=True)
class PlacedEvidence:
    """This is evidence whose times have become the bars of some tracks. Each list has an entry for each track."""

    tracks: Sequence[Track]
    warm_up: int | None
    variances: Sequence[Floats] | None
    events: Sequence[Sequence[Episode]] | None
    listed: Sequence[PlacedEvent]  # in the order of the list, not by track

    @property
    def against(self) -> Against:
        return "events" if self.events is not None else "variance" if self.variances else "turbulence"

    def truths(self, since: int | None = None, until: int | None = None) -> list[Truth]:
        """Nothing before the time `since` is scored, and nothing from `until` on is looked at."""
        found = []
        for number, track in enumerate(self.tracks):
            start = max(track.first_scored(self.warm_up), 0 if since is None else track.bars_before(since))
            end = len(track) if until is None else track.bars_before(until)
            if self.events is not None:
                found.append(truth.listed(track, start, end, self.events[number]))
            elif self.variances:
                found.append(truth.true_rises(self.variances[number][:end], start))
            else:
                found.append(truth.turbulence(track, start, end))
        return found

    def storm_truths(self, since: int | None = None, until: int | None = None) -> list[StormTruth]:
        """Return the truths of the intraday tracks."""
        return [StormTruth(track, sizes, self.warm_up, since, until) for track, sizes in self._sizes]

    @cached_property
    def _sizes(self) -> list[tuple[Track, HourSizes]]:
        return [(track, HourSizes(track.path)) for track in self.tracks if track.path]


@dataclass(frozen=True)
class Evidence:
    """This holds the listed events and true variances that were given, if any, and how many bars to leave unscored."""

    warm_up: int | None = None
    events: Sequence[ListedEvent] | None = None
    variances: Mapping[str, Closes] = field(default_factory=dict)

    @classmethod
    def read(
        cls, paths: Sequence[GivenTape], options: TapeOptions, events: GivenTape | None, warm_up: int | None
    ) -> Self:
        variances = load_column(paths, options, TRUE_VARIANCE)
        return cls(warm_up, read_events(events, options) if events else None, variances)

    def about(self, tracks: Sequence[Track]) -> PlacedEvidence:
        if not tracks:
            raise InputError("no symbol has two prices, so there is nothing to score")
        placed = place(self.events or (), tracks)
        events = episodes_of(placed, tracks) if placed else None
        if events and not any(events):
            raise InputError("none of the listed events falls within the times and the symbols of the tapes")
        if strays := [str(event.line) for event in placed if not event.bars]:
            warn(f"The events on line {listed(strays)} are for other times or symbols.")
        return PlacedEvidence(tracks, self.warm_up, self._variances_on(tracks), events, placed)

    def _variances_on(self, tracks: Sequence[Track]) -> list[Floats] | None:
        found = []
        for track in tracks:
            column = self.variances.get(track.symbol)
            rows = np.flatnonzero(np.isin(column.time, track.time) & (column.price > 0)) if column else ()
            if not column or len(rows) != len(track):
                if self.variances:
                    warn(f"Some bars have no {TRUE_VARIANCE}, so alerts are scored against turbulence.")
                return None
            found.append(column.price[rows])
        return found
