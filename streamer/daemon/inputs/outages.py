"""An outage may leave a stretch for which no prices came, not even afterwards. This module finds that stretch."""

from collections.abc import Iterable
from itertools import pairwise

from streamer.common.times import SECOND

_SHORTEST_GAP = 2.0  # seconds
_ROUTINE_GAP = 10.0  # Venues drop sockets as a matter of routine, so a shorter gap is told only if it costs a bar.
_CANDLE_SECONDS = 60.0
_RESEND_SECONDS = 3.0  # After a reconnection, a broker or a venue has this long to send what it kept.
_DEAD_SOCKET_SECONDS = 60.0  # A connection that died while the process was paused is noticed within this time.


class Outages:
    """This follows one feed's connection. `now` is in seconds since 1970, and `bar` is in seconds (0 for none).

    A paused process, as on a laptop that sleeps, learns only afterwards that its connection was dropped, and reconnects
    at once. The outage is then counted from the start of the pause.
    """

    def __init__(self, bar: float, now: float) -> None:
        self.usual_lag = 0.0  # in seconds; a delayed feed stamps its prices long before they arrive
        self._shortest = min(max(bar, _SHORTEST_GAP), _ROUTINE_GAP)
        self._awake_at = now
        self._is_connected = False
        self._was_dropped = False
        self._start: float | None = None
        self._end = now
        self._seconds_with_prices: set[int] = set()
        self._has_candles = False

    @property
    def is_open(self) -> bool:
        """Whether an outage has yet to be judged, so that `note_prices` wants the times of all prices."""
        return self._start is not None

    def note_connection(self, is_connected: bool, now: float) -> None:
        self._note_awake(now)
        if self._is_connected and not is_connected:
            self._start = self._start or now
            self._was_dropped = True
        if is_connected and not self._is_connected:
            self._end = now
        self._is_connected = is_connected

    def note_prices(self, times: Iterable[int], *, are_candles: bool = False) -> None:
        self._seconds_with_prices.update(int(time / SECOND + self.usual_lag) for time in times)
        self._has_candles |= are_candles

    def gap(self, now: float, is_filling: bool) -> tuple[float, float] | None:
        """Return the start and end of an outage's longest stretch with no price, once, when the outage is over."""
        self._note_awake(now)
        wait = _RESEND_SECONDS if self._was_dropped else _DEAD_SOCKET_SECONDS
        if self._start is None or not self._is_connected or is_filling or now - self._end < wait:
            return None
        inside = sorted(second for second in self._seconds_with_prices if self._start < second < self._end)
        start, end = max(pairwise([self._start, *inside, self._end]), key=lambda span: span[1] - span[0])
        is_gap = self._was_dropped and end - start > (_CANDLE_SECONDS if self._has_candles else self._shortest)
        self._start = None
        self._was_dropped = self._has_candles = False
        self._seconds_with_prices.clear()
        return (start, end) if is_gap else None

    def _note_awake(self, now: float) -> None:
        if self._is_connected and now - self._awake_at > _SHORTEST_GAP:
            self._start = self._start or self._awake_at
            self._end = now
        self._awake_at = now
