"""From a return to the next leg of the price's path, in hours of trading."""

import math
from collections import deque

from detectors.move_rule import PricePoint
from filters.kernels.jit import shared
from streamer.common.times import HOUR
from streamer.market.intraday import Intraday
from streamer.monitor.pipeline import Stage
from streamer.monitor.series import Leg, Series, Step
from streamer.schema.symbol import PathState

KEPT_POINTS, POINT_SPACING = 64, 0.999 / 60  # a point a minute, so that they span an hour on any bars


class Path:
    """One series' recent prices, and how much of its open bar the looks have already covered."""

    __slots__ = ("latest", "looked", "points")

    def __init__(self, state: PathState) -> None:
        self.points = deque((PricePoint(*point) for point in state.points), KEPT_POINTS)
        self.latest = state.latest and PricePoint(*state.latest)
        self.looked = state.looked


class PathStage(Stage[Path]):
    """Fills in a step's `leg`. The legs of a bar's looks and of its close add up to that bar's return and time."""

    name = "path"
    schema = PathState

    def advance(self, step: Step) -> None:
        series, bar, move = step.series, step.bar, step.move or step.look
        if move is None or move.stalled or series.filter is None:
            return
        path, timeline = self.states[series], series.timeline
        length = series.bar_hours()
        own = timeline.factor_at(bar.time + bar.left) if isinstance(timeline, Intraday) else 1.0
        left = bar.left / HOUR
        so_far = move.log_return, move.bars * length - left, move.bars * move.factor * length - left * own
        # Looks may have covered a bar that then had no return.
        looked = path.looked if path.looked and path.looked[1] < so_far[1] else None
        path.looked = so_far if left else None
        change, hours, expected = map(float.__sub__, so_far, looked) if looked else so_far
        previous = path.latest or _start_of_bar(step, length)
        point = path.latest = PricePoint(previous.clock + hours, previous.log_price + change, bar.time)
        if not path.points or previous.clock - path.points[-1].clock >= POINT_SPACING:
            path.points.append(previous)
        gap = max(expected - hours * own, 0.0) if move.closed and not looked else 0.0
        inside = math.nan if looked else variance_inside(move.factor, *move.inside[1:])
        step.leg = Leg(change, hours, max(expected, 0.01 * hours), gap, inside, previous, point, path.points)

    def save(self, series: Series) -> PathState:
        path = self.states[series]
        return PathState(list(path.points), path.latest, path.looked)

    def restore(self, series: Series, saved: PathState) -> Path:
        return Path(saved)


def _start_of_bar(step: Step, hours: float) -> PricePoint:
    row, bar = step.series.row, step.bar
    return PricePoint(0.0, 0.0, row.time if row else bar.time + bar.left - round(hours * HOUR))


@shared
def variance_inside(factor: float, high: float, low: float, realised: float) -> float:
    """The bar's realised variance, or else Parkinson's from its range. NaN without either."""
    return factor * (realised if realised > 0 else (high - low) * (high - low) / (4 * math.log(2)))
