"""Move rules alert on the price itself, as in "tell me when the price moves 5% in 15 minutes"."""

import math
from typing import Annotated, Any

from filters.kernels.jit import shared
from filters.kernels.records import BoundedList, Record, copy_record, drop_first

_RESOLUTION = 256  # prices kept for one window, at most


class PricePoint(Record):
    """This is a point on a symbol's price path, from which splits and bad prints have been taken out."""

    clock: float  # hours of trading since the first price
    log_price: float  # from the first price
    time: int  # the caller's own stamp


class MoveWindow(Record):
    """A window holds recent lows and highs. Each list is in order of time, and its first point is the most extreme."""

    holds_until: float = -math.inf  # the clock until which the rule's alert stays open
    lows: Annotated[BoundedList[PricePoint], _RESOLUTION + 2]
    highs: Annotated[BoundedList[PricePoint], _RESOLUTION + 2]


def log_limits(size: float, direction: int) -> tuple[float, float]:
    """Return a fraction's rise and fall in logs. `direction` is 1 for rises, -1 for falls, or 0 for both."""
    rise = math.log1p(size) if direction >= 0 else math.inf
    return rise, -math.log1p(-size) if direction <= 0 and size < 1 else math.inf


@shared
def has_moved(
    window: MoveWindow,
    previous: PricePoint,
    point: PricePoint,
    hours: float,
    limits: tuple[float, float],  # the rise and the fall, from `log_limits`
    start: PricePoint,
) -> bool:
    """Return whether `point` is too far from a recent price. If so, copy that to `start`, and empty the window.

    The `previous` price counts however old it is.
    """
    _follow_extreme(window.lows, previous, point, hours, -1)
    _follow_extreme(window.highs, previous, point, hours, 1)
    # A move of exactly the size counts, whatever the rounding.
    if window.highs.items[0].log_price - point.log_price >= limits[1] - 1e-12:
        copy_record(start, window.highs.items[0])
    elif point.log_price - window.lows.items[0].log_price >= limits[0] - 1e-12:
        copy_record(start, window.lows.items[0])
    else:
        return False
    window.lows.count = window.highs.count = 0
    window.holds_until = point.clock + hours
    return True


@shared
def _follow_extreme(points: Any, previous: PricePoint, now: PricePoint, hours: float, sign: int) -> None:
    """Update a monotonic queue for the window's maximum (`sign` 1) or minimum (-1). If full, it skips the price."""
    old = 0
    while old < points.count and points.items[old].clock < now.clock - hours * (1 + 1e-9):
        old += 1
    if old:
        drop_first(points, old)
    while points.count and sign * points.items[points.count - 1].log_price <= sign * previous.log_price:
        points.count -= 1
    is_due = not points.count or previous.clock - points.items[points.count - 1].clock >= hours / _RESOLUTION
    if is_due and points.count < len(points.items):
        copy_record(points.items[points.count], previous)
        points.count += 1
