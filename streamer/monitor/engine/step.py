"""These records are shared by the stages. They hold what is known of a series, and what is found for one bar.

A variance "in average hours" or bars is a multiple of that of an average one. "News" always means scheduled events.
"""

import math
from typing import Annotated, Any

from detectors.judging import Decision
from detectors.move_rule import PricePoint
from filters.intraday.outlook import Outlook
from filters.kernels.addresses import address_of, call, call_back, record_at
from filters.kernels.jit import shared
from filters.kernels.records import BoundedList, Record, Table, next_index, part_of
from streamer.market.bars import Bar
from streamer.market.timeline import Market, Pace, is_intraday
from streamer.schema.records import Row
from streamer.schema.rows import ROW
from streamer.schema.ticks import BAR, NEVER

REVIEW = -1  # as a bar's `left`: there is no new price, and only the forecasts over the horizons are worked out again

# What the driver asks of Python. A stage's own requests are numbers above 0.
STAGE_FAILED, BUFFER_IS_FULL = -1, -2

# What a clock is asked. In its own turn as a stage, it describes the bar.
DESCRIBE, MEASURE, LEARN, IS_OPEN = range(4)


class Shared(Record):
    """This record holds what all stages of a series may read. The series' `Forecast` records follow it in memory."""

    bars: int  # that had a return
    price: float = math.nan  # the last close that was not stalled, its level and its time
    level: float = math.nan  # the log price, adjusted for splits; with absolute moves, the price itself
    time: int
    longest: float = 1.0  # in bars, the longest recent stretch between prices
    forecast: float = math.nan  # the model's variance for an average bar
    skew: float  # the model's; see `ReturnShape`
    implied_scale: float = 1.0  # what implied volatility multiplies the variance by
    period: int = NEVER  # of the last bar that the model took
    dated: bool  # its times are bare dates
    has_return: bool  # since its clock was started
    has_row: bool
    has_snapshot: bool  # the stages' states from before a suspect price are kept
    is_alerting: bool  # its volatility alert is open
    is_in_history: bool  # the detectors' last bar was of a warm start
    stamps_starts: bool  # its prices are whole bars, each with the time of its start
    tick: float  # the least change of its level, if its prices are coarse; otherwise 0
    is_losing: bool  # most of its prices are being dropped
    row: Annotated[Row, ROW]  # the latest


class Forecast(Record):
    """A forecast has the `ReturnShape` and the risk of the next bar or of a horizon. See `FORECAST_FIELDS`."""

    variance: float = math.nan
    freedom: float = math.nan  # the degrees of freedom of a skewed Student-t
    skew: float = math.nan
    mean: float = math.nan
    value_at_risk: float = math.nan
    expected_shortfall: float = math.nan
    news: float  # the variance that scheduled news adds, in average hours
    expected_variance: float = math.nan  # of a horizon; the shape's own is wider or narrower, as its tails proved to be


class Handle(Record):
    """This record tells kernels where a series' data is in memory. None of it is stored."""

    block: int  # of its states, which begins with its `Shared`
    plan: int
    model: int  # the state of its filter, or 0 if that needs Python
    model_skew: int
    implied_source: int = -1  # the number of the handle of its implied volatility
    actions: Table  # its splits, payouts and rolls
    left_out: int  # the bars that stages have dropped since its last row
    why_left_out: int


class Move(Record):
    """A move is the return of one bar, or its return so far, with what a model must know to use it."""

    log_return: float
    bars: float = 1.0  # of trading time
    factor: float = 1.0  # the variance of each, relative to an average bar
    sigma: float = math.nan  # the standard deviation that was expected of it
    news: float  # the variance that scheduled news has added to `factor`, in average hours
    stalled: bool  # the filter is to skip it
    suspect: bool  # the next bar may show it to be a bad print
    undoes: bool  # the suspect move before it was one, so this return is from the last good price
    closed: bool  # the market was closed for part of it, so `factor` includes a gap
    may_split: bool  # a split is possible there; at a close this is worked out only for a large move
    was_split: bool  # what it `undoes` is taken for a split, and not for a bad print
    has_rolled: bool  # a futures contract was rolled since the last close
    may_be_roll: bool  # none was declared, but the gap keeps to the calendar of earlier ones
    absence: int  # the time without a price, if that was a suspension and the move counts as one day's


class Observation(Record):
    """This is a row of a filter's input; see `filters.columns`. Its last four fields are scaled to an average bar."""

    log_return: float
    bars: float
    open: float = math.nan
    high: float = math.nan
    low: float = math.nan
    realised: float = math.nan


class Estimate(Record):
    """This is a row of a filter's output; see `filters.Estimate`."""

    variance: float = math.nan
    volatility_low: float = math.nan
    volatility_high: float = math.nan
    next_variance: float = math.nan
    value_at_risk: float = math.nan
    expected_shortfall: float = math.nan
    log_score: float = math.nan
    pit: float = math.nan
    sample_size: float = math.nan
    prior_mean: float = math.nan
    prior_spread: float = math.nan
    posterior_mean: float = math.nan
    posterior_spread: float = math.nan
    turbulence: float = math.nan


class Leg(Record):
    """A leg is the price's path from the last close or look to this one."""

    move: float  # the log return
    hours: float  # of trading
    expected: float  # the variance that the time of day leads one to expect of it, in average hours
    gap: float  # the part of that which is due to a closure
    news: float  # and the part that is due to scheduled news
    inside: float  # its variance as measured from its range or its ticks, or NaN
    start: PricePoint
    end: PricePoint


class Conditions(Record):
    """These are the volatilities that people are shown for a series. They are annualised, and NaN until known."""

    volatility: float = math.nan  # on intraday bars, that expected over the next hour
    normal: float = math.nan  # for this time of day
    level: float = math.nan  # the volatility as the series' highs record it, without the time of day
    coming_size: float = math.nan  # the next hour's volatility, over the least that is normal for an alert


class Tails(Record):
    """These are three forms of the next bar's value at risk, each as a multiple of the model's own."""

    bounded: float  # the model's, limited by the largest recent move
    usual: float  # the model's long-run mean
    falls: float  # as calibrated, or 0 if there is none


class Reason(Record):
    """A reason says which detector or rule fired. `Stage.reading` gives it a name."""

    stage: int
    number: int
    strength: float
    threshold: float


class Finding(Record):
    """A finding is what the detectors and rules make of a bar together. Any reason in it leads to a notice."""

    is_critical: bool
    holds: bool  # something holds the alert open
    has_start: bool
    ranks_all: bool  # `ranked_over` is the series' whole history
    rank: int  # of the move from `start`, if that is among the largest, or else 0
    ranked_over: int  # the time over which it is ranked
    pressure: float  # the strongest detector against its threshold, so 1 is where one fires
    start: PricePoint  # where the move began
    decision: Decision  # of the detectors that count in bars
    reasons: Annotated[BoundedList[Reason], 24]


class AlertDetails(Record):
    """This record holds the figures that the text of a volatility alert needs, beside the rest of the step."""

    raises: bool
    resolves: bool
    is_highest: bool  # `rarity` is the series' whole history
    rarity: int  # the time since volatility was last this high
    times_long_run: float  # the volatility over its typical level in the last years
    lead: int  # the time from the bar's stamp to its end
    volatility: float  # the model's
    reference: float  # the same before the rise, or its peak while the alert was open
    implied_volatility: float


class Span(Record):
    """A span is the move from an earlier price to the latest one."""

    move: float
    hours: float  # of trading
    since: int


class Listing(Record):
    """A listing is what a watch list is told of a step. Its `size` is 0 if there is nothing to tell."""

    size: float  # of the last minutes or the last close, in times normal
    net: float  # the move over them
    deviation: float  # the standard deviation that is normal for that
    step: float  # the latest move
    time: int
    length: int  # of a bar
    price: float
    news: int
    lead: int  # from its time to the end of its bar
    rank: int  # of a move that is among the largest in years, or 0
    ranked_over: int
    spans: Annotated[list[Span], 3]
    dated: bool
    history: bool
    opened: bool  # the latest move is a gap over a closure
    suspect: bool
    undoes: bool
    was_split: bool
    is_record: bool  # the move is so rare that it is told whatever the budget


class Fault(Record):
    """A fault is something wrong with a bar. `stages.faults` has the codes, and says what the figures mean."""

    code: int
    time: int
    dated: bool
    history: bool
    is_announced: bool  # it begins a run of faults
    first: float
    second: float
    count: int


class Query(Record):
    """A query holds a question to a series' clock, and the clock's answer."""

    question: int
    start: int
    end: int
    log_return: float
    bars: float
    factor: float
    closed: bool
    is_gap: bool  # prices were due in between
    is_open: bool


class Step(Record):
    """A step carries one bar or look of one series through the stages. Each stage reads what the earlier ones set."""

    # These are the bar's result, which groups, portfolios and back-tests read.
    bar: Annotated[Bar, BAR]  # a look has some time `left`, and gets no row
    move: Move
    pace: Pace  # as it is after the bar
    listing: Listing
    period: int
    ahead: float = 1.0  # the variance of the next bar over that of an average one
    skew: float
    previous_forecast: float = math.nan  # the model's variance for an average bar, before this one
    usual_value_at_risk: float = math.nan  # at 99%, if the row's is at another confidence
    has_move: bool
    has_row: bool  # on a stalled bar, it is the last one again
    has_estimate: bool  # the model took the bar
    has_leg: bool
    restarted: bool  # the model or a later stage has lost its state, and starts afresh

    # These are for the driver.
    position: int  # in the batch
    stage: int  # the number of the one that is running
    request: int  # to Python, which sets it to 0 unless it fails
    callback: int
    needs_words: bool
    dropped: int  # why the bar was left out, if it is only counted; see `DROP_REASONS`
    handles: int  # the address of the first `Handle`; the next four are addresses too
    handle: int
    market: int
    clock: int
    clock_kernel: int
    query: Query

    # These pass from stage to stage.
    is_priced: bool  # the bar has a price from which a return can be made
    has_new_clock: bool
    first_gap: int  # between two prices, from which a new clock starts
    has_look_estimate: bool  # `estimate` is what the model would say if a daily bar closed at this look
    time: int  # the bar's end, or its date if it lasts a day or more
    level: float
    previous_level: float
    previous_time: int = NEVER  # of the row before this one
    own_factor: float = 1.0  # the variance of the bar at this time of day, without any gap or news
    next_hour: float  # the variance of the next hour of trading, in average hours
    weekday: int
    news: int  # the key of the scheduled event to which the move is a reaction, or 0
    has_bad_range: bool  # its high or its low was reported as a fault
    observation: Observation
    estimate: Estimate
    annualiser: float = 1.0  # turns the estimate's volatilities into the row's
    leg: Leg
    outlook: Outlook  # on intraday bars, once the forecaster is warm
    conditions: Conditions
    tails: Tails
    path: int  # the addresses of the states of four stages, for those that come after them
    highs: int
    forecaster: int
    dynamics: int
    details: AlertDetails
    ended_runs: Annotated[list[int], 4]  # by topic, the number of faults of a run that ends with this bar
    faults: Annotated[BoundedList[Fault], 6]
    finding: Finding


DROP_REASONS = (None, "filler", "outside_hours")
_, FILLER, OUTSIDE_HOURS = range(len(DROP_REASONS))


@shared
def ask(step: Step, request: int) -> bool:
    """Call the running stage's `assist` in Python. If this gives False, that raised, and the kernel must return."""
    step.request = request
    call_back(step.callback)
    return not step.request


@shared
def market_of(step: Step) -> Market:
    return record_at(step.market, Market)


@shared
def pace_of(step: Step) -> Pace:
    return record_at(step.clock, Pace)


@shared
def lead_of(series: Shared, step: Step) -> int:
    """Return the time from the stamp of an intraday bar to its end."""
    pace = pace_of(step)
    return pace.length if series.stamps_starts and not step.bar.length and is_intraday(pace) else 0


@shared
def forecast_of(series: Shared, index: int) -> Forecast:
    """Return a forecast: number 0 is of the next bar, and those of the horizons follow."""
    return part_of(series, index, Forecast)


@shared
def ask_clock(step: Step, question: int, start: int, end: int) -> Any:
    query = step.query
    query.question, query.start, query.end = question, start, end
    call(step.clock_kernel, (step.clock, step.market, record_at(step.handle, Handle).block, address_of(step)), None)
    query.question = DESCRIBE
    return query


@shared
def is_outside_hours(step: Step, time: int) -> bool:
    """Return whether a price that is taken for an intraday close is outside its calendar. A built bar never is."""
    if step.bar.length or not (market_of(step).has_calendar and is_intraday(pace_of(step))):
        return False
    return not ask_clock(step, IS_OPEN, 0, time).is_open


@shared
def has_usable_open(step: Step) -> bool:
    bar = step.bar
    return bar.low <= bar.open <= bar.high and (market_of(step).absolute or bar.open > 0)


@shared
def is_unsent(series: Shared, step: Step) -> bool:
    """Return whether detectors are to forget an event that began in the warm start, since no alert was sent for it."""
    return series.is_in_history and not step.bar.history and not series.is_alerting


@shared
def is_within_rounding(series: Shared, move: float) -> bool:
    """Return whether a move is of so few ticks that rounding could have made it out of a far smaller one."""
    return abs(move) < 2.5 * series.tick


@shared
def add_reason(step: Step, number: int, strength: float, threshold: float) -> None:
    reason = step.finding.reasons.items[next_index(step.finding.reasons)]
    reason.stage, reason.number, reason.strength, reason.threshold = step.stage, number, strength, threshold
