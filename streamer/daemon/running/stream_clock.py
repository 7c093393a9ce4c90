"""A feed's clock says how far its stream has come, so that a quiet symbol's bar can close without a tick."""

from collections.abc import Collection, Mapping

from streamer.common.times import SECOND
from streamer.market.observations import Clock

GRACE = 2 * SECOND  # for ticks that are still on their way
_PRESENT = 60 * SECOND  # a tick stamped further than this from the wall clock is not live


class StreamClock:
    """This is the wall clock less the feed's lag. It does not apply to a symbol whose ticks have old timestamps."""

    def __init__(self) -> None:
        self._live: dict[str, int] = {}  # the time of each one's newest tick
        self._replayed: dict[str, int] = {}  # when each symbol's latest tick with an old timestamp arrived
        self._lag = 0
        self._lag_is_new = False
        self._reached = 0

    def observe(self, newest: Mapping[str, int], arrived: int) -> None:
        """Note the time of each symbol's newest tick among some that arrived together."""
        if (
            newest
            and arrived - _PRESENT <= (oldest := min(newest.values())) <= max(newest.values()) <= arrived + _PRESENT
        ):
            self._live.update(newest)
            self._note_lag(arrived - oldest)
            return
        for symbol, time in newest.items():
            if abs(lag := arrived - time) > _PRESENT:
                self._live.pop(symbol, None)
                self._replayed[symbol] = arrived
            else:
                self._live[symbol] = time
                self._note_lag(lag)

    def is_replaying(self, symbol: str, now: int) -> bool:
        """Return whether the symbol's ticks are arriving with old times, to which the wall clock does not apply."""
        return now - self._replayed.get(symbol, 0) < _PRESENT

    def replaying(self, now: int) -> set[str]:
        return {symbol for symbol, arrived in self._replayed.items() if now - arrived < _PRESENT}

    def advance(self, now: int, step: int) -> Clock | None:
        """Return a clock event, if the stream has passed another multiple of `step`."""
        self._lag_is_new = False
        reached = (now - self._lag - GRACE) // step * step
        if reached <= self._reached:
            return None
        self._reached = reached
        return Clock(reached, list(self._live)) if self._live else None

    def keep_only(self, symbols: Collection[str]) -> None:
        self._live = {symbol: time for symbol, time in self._live.items() if symbol in symbols}
        self._replayed = {symbol: arrived for symbol, arrived in self._replayed.items() if symbol in symbols}

    def _note_lag(self, lag: int) -> None:
        if lag > self._lag or not self._lag_is_new:
            self._lag, self._lag_is_new = lag, True
