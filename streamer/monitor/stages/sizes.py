"""This stage measures a series' last minutes, or last close, against normal. A watch list finds events from that."""

import math
from typing import Annotated

from filters.kernels.addresses import record_at
from filters.kernels.jit import entry, shared
from filters.kernels.records import Record
from streamer.common.times import HOUR
from streamer.market.timeline import bar_hours, is_intraday
from streamer.monitor.engine.stage import Nothing, Stage
from streamer.monitor.engine.step import Shared, Step, lead_of, pace_of
from streamer.monitor.stages.outlook import LEAST_STEPS
from streamer.monitor.stages.path import Path, point_at, point_before

_DECAY_HOURS = 1 / 3  # the time constant of the exponential weights
_SPANS = (0.0, 0.25, 1.0)  # the hours over which a message may give a move; the first is the latest step
_LEAST_CLOSES = 20
_TYPICAL_GAP = 0.5  # of the mean variance of an opening gap, which a few nights of news make up


class Sizes(Record):
    """This state holds exponentially weighted sums over the recent steps."""

    squares: float
    net: float
    weight: float  # the variance that the time of day leads one to expect, in average hours
    closes: int
    starts: Annotated[list[int], len(_SPANS)]  # the numbers of the path's points at which the spans begin


@entry
def measure(state: Sizes, constants: Nothing, series: Shared, step: Step) -> None:
    listing = step.listing
    leg = step.leg
    pace = pace_of(step)
    if not step.has_leg:
        return
    if is_intraday(pace):
        _add_leg(state, step)
        variance = state.weight * step.outlook.normal * (step.outlook.steps > LEAST_STEPS)
    else:
        state.closes += step.has_estimate
        state.net, state.squares = step.move.log_return, step.move.log_return**2
        variance = step.move.bars * step.conditions.normal**2 / pace.variance_per_year * (state.closes > _LEAST_CLOSES)
    if not variance > 0:
        return
    variance = max(variance, series.tick**2)  # a coarse price cannot move by less
    # The mean of realised variance and the squared net move makes a one-way move count for more than a choppy one.
    listing.size = math.sqrt((state.squares + state.net**2) / 2 / variance)
    listing.net, listing.deviation, listing.step = state.net, math.sqrt(variance), leg.move
    listing.time, listing.price = step.bar.time, step.bar.price
    listing.news = step.news
    listing.dated, listing.undoes, listing.suspect = step.bar.dated, step.move.undoes, step.move.suspect
    listing.lead = lead_of(series, step)
    listing.was_split = step.move.was_split
    listing.length = round(bar_hours(pace) * HOUR)
    listing.opened = leg.gap > 0
    listing.history = step.bar.history
    for index in range(len(_SPANS)):
        start = leg.start
        span = listing.spans[index]
        if index and is_intraday(pace) and leg.hours < _SPANS[index]:
            path = record_at(step.path, Path)
            state.starts[index] = point_before(path, state.starts[index], _SPANS[index])
            start = point_at(path, state.starts[index])
        span.move, span.hours, span.since = leg.end.log_price - start.log_price, leg.end.clock - start.clock, start.time
        if not is_intraday(pace):  # a look gives the day's move so far
            span.move, span.hours = step.move.log_return, step.move.bars * bar_hours(pace) - step.bar.left / HOUR


@shared
def _add_leg(state: Sizes, step: Step) -> None:
    """Add a leg to the sums. News, and a 24-hour market's weekend, add no weight, so a large move then is an event."""
    leg = step.leg
    pace = pace_of(step)
    decay = math.exp(-leg.hours / _DECAY_HOURS)
    share = min(max(pace.length / HOUR, 1.0) / leg.hours, 1.0)  # scales a leg across an outage down to an hour or a bar
    gap = _TYPICAL_GAP * leg.gap * (pace.day_length < 20 * HOUR)
    state.squares = decay * state.squares + share * leg.move**2
    state.net = decay * state.net + math.sqrt(share) * leg.move
    state.weight = decay * state.weight + share * (leg.hours * max(step.own_factor, 1.0) + gap)


class SizesStage(Stage[Sizes]):
    """This stage fills in a step's `listing`. Only a symbol's first bar size is on the watch list."""

    name = "sizes"
    kernel = staticmethod(measure)
