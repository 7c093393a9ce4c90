"""This stage passes a bar's OHLC range and realised variance on to the model, if they can be trusted."""

import math
from typing import Annotated, Any

from filters.kernels.jit import entry, shared
from filters.kernels.records import BoundedList, Record, drop_first, next_index
from streamer.common.times import DAY
from streamer.market import bad_prices
from streamer.monitor.engine.stage import Nothing, Stage
from streamer.monitor.engine.step import Shared, Step, market_of, pace_of
from streamer.monitor.stages import faults

_REMEMBERED = 7 * DAY


class Ranges(Record):
    """This state holds the times of the last few bars whose range was far too wide for their move."""

    wide_bars: Annotated[BoundedList[int], 12]


@entry
def look_inside(state: Ranges, constants: Nothing, series: Shared, step: Step) -> None:
    bar = step.bar
    move = step.move
    absolute = market_of(step).absolute
    if not (step.has_move and bar.high > bar.low and move.bars == 1) or move.closed or move.stalled:
        return
    if move.has_rolled and bar.length:  # a bar that was built from ticks may hold prices of both contracts
        return
    if not (-math.inf if absolute else 0.0) < bar.low <= bar.price <= bar.high < math.inf:
        return
    change, realised = move.log_return, bar.realised
    high, low = _move_to(bar.high, step), _move_to(bar.low, step)
    opening = _move_to(bar.open, step) if bar.low <= bar.open <= bar.high else math.nan
    above, below = (high - change, -low) if change > 0 else (high, change - low)
    wick = max(above, below)  # how far the range reaches outside the last close and this one
    sigma = max(move.sigma, abs(change) / 3, math.sqrt(realised) if realised > 0 else 0.0)
    is_wide = wick > bad_prices.WIDE_RANGE * sigma and not realised > 0
    if pace_of(step).length < DAY and _recurs(state.wide_bars, bar.time, is_wide):
        if is_wide:
            step.has_bad_range = True
            faults.report(step, faults.WIDE_RANGE, bar.low, bar.high, 0)
        return
    if wick > bad_prices.WILD_RANGE * sigma:
        if wick > bad_prices.BAD_RANGE * sigma:
            step.has_bad_range = True
            faults.report(step, faults.BAD_RANGE, bar.high if above > below else bar.low, 0.0, 0)
        if not abs(opening) < bad_prices.WILD_RANGE * sigma:
            return
        high = low = math.nan
    ohlc = step.observation
    scale = math.sqrt(move.factor)
    ohlc.open, ohlc.high, ohlc.low, ohlc.realised = opening / scale, high / scale, low / scale, realised / move.factor


@shared
def _move_to(price: float, step: Step) -> float:
    return (price if market_of(step).absolute else math.log(price)) - step.previous_level


@shared
def _recurs(wide_bars: Any, time: int, is_wide: bool) -> bool:
    """Return whether the bars at this time of day keep having an impossible range, as when one holds a whole day's."""
    while wide_bars.count and wide_bars.items[0] < time - _REMEMBERED:
        drop_first(wide_bars, 1)
    days = 0
    for index in range(wide_bars.count):
        days += (time - wide_bars.items[index]) % DAY == 0
    if is_wide:
        wide_bars.items[next_index(wide_bars)] = time
    return days >= 2


class RangesStage(Stage[Ranges]):
    """This stage fills in `open`, `high`, `low` and `realised` of the step's `observation`."""

    name = "ranges"
    kernel = staticmethod(look_inside)
    learns_from_returns = False
