"""The coin exchanges number their trades one by one, so that repeats and gaps show."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, TypeAlias

import msgspec

from streamer.feeds.config import BuiltInVenueConfig
from streamer.feeds.transport.protocol import Venue
from streamer.market.observations import NO_ID, Tick

TradeNumber: TypeAlias = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]

_SETTLING = 1.0  # seconds that a missing trade has to turn up in


@dataclass(slots=True)
class _Gap:
    """A gap holds the numbers of one symbol's trades that are missing, until it is reported."""

    time: int = 0
    holes: list[range] = field(default_factory=list)
    arrived_late: set[int] = field(default_factory=set)

    def fill(self, number: int) -> bool:
        if number in self.arrived_late or not any(number in hole for hole in reversed(self.holes)):
            return False
        self.arrived_late.add(number)
        return True


class Exchange(Venue):
    """A venue with numbered trades emits each of them once and in order, across connections."""

    def __init__(self, config: BuiltInVenueConfig) -> None:
        super().__init__(config)
        self._latest: dict[str, Tick] = {}
        self._gaps: dict[str, _Gap] = {}
        self._skipped_to: dict[str, int] = {}  # by symbol: every id up to this one has come, usable or not

    def trade(self, tick: Tick) -> None:
        if self.usable(tick):
            self._add(tick)
        elif (latest := self._latest.get(tick.symbol)) and tick.id == self._next_id(latest):
            self._skipped_to[tick.symbol] = tick.id  # It has been counted as unusable, so it is not also a gap.

    def replayed(self, ticks: Sequence[Tick]) -> None:
        """Add the old trades that come on subscribing. They fill a gap, or at first only mark the place."""
        ticks = list(filter(self.usable, ticks))
        fresh = {tick.symbol for tick in ticks} - self._latest.keys()
        for tick in sorted(ticks, key=lambda tick: tick.id):
            if tick.symbol in fresh:
                self._latest[tick.symbol] = tick
                self.receiver.discarded("replayed")
            else:
                self._add(tick)

    def end(self) -> None:
        super().end()
        self.flush()
        self._report_gaps()

    def _add(self, tick: Tick) -> None:
        latest = self._latest.get(tick.symbol)
        if latest is not None and tick.id != latest.id + 1 and NO_ID not in (tick.id, latest.id):
            if tick.id > latest.id:
                self._note_gap(latest, tick)
            elif tick.time > latest.time:  # the venue has started its numbers again
                self._skipped_to.pop(tick.symbol, None)
            else:
                gap = self._gaps.get(tick.symbol)
                self.receiver.discarded("out_of_order" if gap and gap.fill(tick.id) else "duplicate")
                return
        self._latest[tick.symbol] = tick
        self.emit(tick)

    def _report_gaps(self) -> None:
        gaps, self._gaps = self._gaps, {}
        for symbol, gap in gaps.items():
            if missed := sum(map(len, gap.holes)) - len(gap.arrived_late):
                self.receiver.gap(symbol, gap.time, missed)

    def _next_id(self, latest: Tick) -> int:
        return max(latest.id, self._skipped_to.get(latest.symbol, NO_ID)) + 1

    def _note_gap(self, latest: Tick, tick: Tick) -> None:
        if hole := range(self._next_id(latest), tick.id):
            if not self._gaps:
                asyncio.get_running_loop().call_later(_SETTLING, self._report_gaps)
            gap = self._gaps.setdefault(tick.symbol, _Gap())
            gap.time = tick.time
            gap.holes.append(hole)
