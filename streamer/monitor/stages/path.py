"""This stage adds each return to the price's recent path, whose time is in hours of trading."""

import math
from typing import Annotated

from detectors.move_rule import PricePoint
from filters.kernels.addresses import address_of, local_record, record_at
from filters.kernels.jit import entry, shared
from filters.kernels.records import Record, copy_record
from streamer.common.times import HOUR
from streamer.market.timeline import bar_hours
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Nothing, Stage
from streamer.monitor.engine.step import Shared, Step, is_within_rounding, pace_of
from streamer.schema.ticks import NEVER

_KEPT_POINTS = 64
_POINT_SPACING = 0.999 / 60  # a point a minute, so that they span an hour on any bars
_LOOK_BACK_HOURS, _LOOK_BACK_BARS = 1.0, 10
_DURATION_OFFSET = 0.25  # hours; moves that are shorter than this are all about as sudden
_DURATION_POWER = 0.35  # a move is divided by this power of its duration


class Covered(Record):
    """This record says how much of the open bar its looks have covered. Its hours are 0 if there has been no look."""

    log_return: float
    hours: float
    expected: float
    news: float


class Path(Record):
    """This is the stage's state: the series' recent prices."""

    count: int  # of the points so far; `points` is a ring buffer of the newest ones
    latest: PricePoint
    looked: Covered
    points: Annotated[list[PricePoint], _KEPT_POINTS]


@entry
def extend(path: Path, constants: Nothing, series: Shared, step: Step) -> None:
    bar = step.bar
    move = step.move
    leg = step.leg
    looked = path.looked
    ohlc = step.observation
    if not (step.has_estimate or (step.has_move and bar.left)):
        return
    length = bar_hours(pace_of(step))
    left = bar.left / HOUR
    hours, expected = move.bars * length - left, move.bars * move.factor * length - left * step.own_factor
    is_rest = 0 < looked.hours < hours  # looks may have covered a bar that then had no return
    leg.move, leg.hours, leg.expected = move.log_return, hours, expected
    if is_rest:
        leg.move -= looked.log_return
        leg.hours -= looked.hours
        leg.expected -= looked.expected
    leg.news = move.news - looked.news * is_rest
    looked.news = move.news
    looked.log_return, looked.hours, looked.expected = move.log_return, hours if left else 0.0, expected
    if not path.count:
        earlier = series.row.time if bar.left and series.has_row else step.previous_time
        path.latest.time = bar.time + bar.left - round(length * HOUR) if earlier == NEVER else earlier
    if not path.count or path.latest.clock - path.points[(path.count - 1) % _KEPT_POINTS].clock >= _POINT_SPACING:
        copy_record(path.points[path.count % _KEPT_POINTS], path.latest)
        path.count += 1
    copy_record(leg.start, path.latest)
    path.latest.clock += leg.hours
    path.latest.log_price += leg.move
    path.latest.time = bar.time
    copy_record(leg.end, path.latest)
    leg.gap = max(leg.expected - leg.news - leg.hours * step.own_factor, 0.0) if move.closed and not is_rest else 0.0
    leg.expected = max(leg.expected, 0.01 * leg.hours)
    # The bar's realised variance, or else Parkinson's from its range.
    inside = ohlc.realised if ohlc.realised > 0 else (ohlc.high - ohlc.low) * (ohlc.high - ohlc.low) / (4 * math.log(2))
    leg.inside = math.nan if is_rest else move.factor * inside
    step.has_leg = True
    step.path = address_of(path)


@shared
def find_start(path: Path, step: Step, start: PricePoint) -> None:
    """Set `start` to the recent point from which the move to now has the greatest `force`."""
    end = step.leg.end
    length = bar_hours(pace_of(step))
    oldest = end.clock - (_LOOK_BACK_BARS * length if length >= 24 else _LOOK_BACK_HOURS) * (1 + 1e-9)
    copy_record(start, step.leg.start)
    for number in range(max(path.count - _KEPT_POINTS, 0), path.count):
        point = path.points[number % _KEPT_POINTS]
        if point.clock >= oldest and _force(point, end) > _force(start, end):
            copy_record(start, point)


@shared
def is_rounding(series: Shared, step: Step) -> bool:
    """Return whether a coarse price has only gone to and fro between neighbouring ticks."""
    if not series.tick:
        return False
    start = local_record(PricePoint)
    find_start(record_at(step.path, Path), step, start)
    return is_within_rounding(series, step.leg.end.log_price - start.log_price)


@shared
def _force(start: PricePoint, end: PricePoint) -> float:
    return force(end.log_price - start.log_price, end.clock - start.clock)


@shared
def force(move: float, hours: float) -> float:
    """Return a move's size discounted for its duration, by which moves over different spans are compared."""
    return abs(move) / math.pow(hours + _DURATION_OFFSET, _DURATION_POWER)


@shared
def point_before(path: Path, number: int, hours: float) -> int:
    """Return the number of the oldest point of the last hours. The search starts from the last call's `number`."""
    number = max(number if number < path.count else 0, path.count - _KEPT_POINTS)
    while number < path.count - 1 and path.points[number % _KEPT_POINTS].clock < path.latest.clock - hours - 1e-9:
        number += 1
    return number


@shared
def point_at(path: Path, number: int) -> PricePoint:
    return path.points[number % _KEPT_POINTS]


class PathStage(Stage[Path]):
    """This stage fills in a step's `leg`. The legs of a bar's looks and close add up to the bar's return and time."""

    name = "path"
    kernel = staticmethod(extend)


def recent_times(series: Series) -> list[int]:
    """Return the times of the series' last prices."""
    if (stage := series.plan.by_name.get(PathStage.name)) is None:
        return []
    path = stage.state(series)
    return [point.time for point in (*path.points[: path.count], path.latest)] if path.count else []
