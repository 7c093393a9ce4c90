"""This stage notices a market that has a busy session and scattered prices outside it, but no calendar."""

from filters.kernels.addresses import record_at
from filters.kernels.jit import entry
from filters.kernels.records import Record
from streamer.common.times import DAY, HOUR
from streamer.market.hours import days_per_year
from streamer.market.intraday import ACTIVITY, IntradayClock, day_table
from streamer.monitor.engine.stage import Nothing, Stage
from streamer.monitor.engine.step import Shared, Step, market_of
from streamer.monitor.stages import faults

_LEAST_DAYS = 6  # the first weekend must have been seen
_BUSY, _THIN = 0.8, 0.5  # shares of the days on which a time of day has a price
_SHORTEST_SESSION, _LONGEST_SESSION = 4 * HOUR, 10 * HOUR
_LEAST_THIN = 3 * HOUR  # a change of the clocks leaves an hour that seems thin at each end of the session


class ThinHours(Record):
    """This state makes the stage check only once a day."""

    days: int  # that the clock had learned at the last check


@entry
def check_hours(state: ThinHours, constants: Nothing, series: Shared, step: Step) -> None:
    clock = record_at(step.clock, IntradayClock)
    if clock.hours.days == state.days:
        return
    state.days = clock.hours.days
    if state.days < _LEAST_DAYS or days_per_year(clock.hours, market_of(step)) == 365:
        return
    activity = day_table(clock)[ACTIVITY]
    thin = run = session = 0
    for slot in range(2 * clock.slots):  # a session may span midnight
        share = activity[slot % clock.slots]
        thin += slot < clock.slots and 0.05 < share < _THIN
        run = run + 1 if share >= _BUSY else 0
        session = max(session, run)
    length = DAY // clock.slots
    if _SHORTEST_SESSION <= session * length <= _LONGEST_SESSION and thin * length >= _LEAST_THIN:
        faults.report(step, faults.THIN_HOURS, 0.0, 0.0, session * length)


class ThinHoursStage(Stage[ThinHours]):
    """This stage reports a fault once a day, for as long as the market has such hours."""

    name = "thin_hours"
    kernel = staticmethod(check_hours)
    learns_from_returns = False
