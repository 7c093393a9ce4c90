"""Move rules: "tell me when the price moves 5% in 15 minutes"."""

import math
from collections import deque
from collections.abc import Iterable
from itertools import starmap
from typing import NamedTuple, TypeAlias

Stored: TypeAlias = tuple[float, float, int]  # a PricePoint as plain data

_RESOLUTION = 256  # prices kept for one window, at most


class PricePoint(NamedTuple):
    """A price on a symbol's path, which splits and bad prints do not move."""

    clock: float  # hours of trading since the first price
    log_price: float  # from the first price
    time: int  # the caller's own stamp


class MoveRule:
    """Fires when the price is `size` away from any price of the last hours. It then counts afresh from that price.

    `size` is a fraction, and `direction` is 1 for rises, -1 for falls or 0 for both.
    """

    def __init__(self, size: float, direction: int) -> None:
        self._rise = math.log1p(size) if direction >= 0 else math.inf
        self._fall = -math.log1p(-size) if direction <= 0 and size < 1 else math.inf
        # Each is in order of time, and its first point is the window's extreme.
        self.lows: deque[PricePoint] = deque()
        self.highs: deque[PricePoint] = deque()
        self.holds_until = -math.inf  # the clock until which its alert stays open

    def update(self, previous: PricePoint, point: PricePoint, hours: float) -> PricePoint | None:
        """The point from which the price has moved too far, if it has. The `previous` one counts however old it is."""
        low, high = _extreme(self.lows, previous, point, hours, -1), _extreme(self.highs, previous, point, hours, 1)
        rise, fall = point.log_price - low.log_price, high.log_price - point.log_price
        # A move of exactly the size counts, whatever the rounding.
        start = high if fall >= self._fall - 1e-12 else low if rise >= self._rise - 1e-12 else None
        if start:
            self.lows.clear()
            self.highs.clear()
            self.holds_until = point.clock + hours
        return start

    def restore(self, lows: Iterable[Stored], highs: Iterable[Stored], holds_until: float) -> None:
        self.lows, self.highs = deque(starmap(PricePoint, lows)), deque(starmap(PricePoint, highs))
        self.holds_until = holds_until


def _extreme(points: deque[PricePoint], previous: PricePoint, now: PricePoint, hours: float, sign: int) -> PricePoint:
    while points and points[0].clock < now.clock - hours * (1 + 1e-9):
        points.popleft()
    while points and sign * points[-1].log_price <= sign * previous.log_price:
        points.pop()
    if not points or previous.clock - points[-1].clock >= hours / _RESOLUTION:
        points.append(previous)
    return points[0]
