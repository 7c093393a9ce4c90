"""What the coin exchanges have in common: numbered trades."""

from collections.abc import Sequence

from streamer.feeds.config import BuiltInVenueConfig
from streamer.feeds.transport.protocol import Venue
from streamer.feeds.transport.sequence import TradeSequence
from streamer.market.observations import Tick


class Exchange(Venue):
    """A venue that numbers its trades."""

    def __init__(self, config: BuiltInVenueConfig) -> None:
        super().__init__(config)
        self._sequence = TradeSequence(self)

    def trade(self, tick: Tick) -> None:
        if self.usable(tick):
            self._sequence.add(tick)
        else:
            self._sequence.skip(tick)

    def replayed(self, ticks: Sequence[Tick]) -> None:
        self._sequence.add_replayed([tick for tick in ticks if self.usable(tick)])

    def end(self) -> None:
        super().end()
        self.flush()
        self._sequence.report_gaps()
