"""What is stored of one series' trading time and cleaning. The classes of `streamer.market` work on these."""

import math
from typing import TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

Singles: TypeAlias = NDArray[np.float32]


class SpacingState(msgspec.Struct):
    """The inferred length of a bar, and the gaps between prices that will be used to review it."""

    length: int = 0  # 0: prices come at irregular times
    gaps: list[int] = []
    young: bool = True  # the length is still reviewed after every gap


class WeekendsState(msgspec.Struct):
    """How many recent weekends had trading on both days."""

    share: float
    seen: int = 0
    traded: int = 0  # days of this weekend


class PatternState(msgspec.Struct):
    """The time-of-day pattern. Arrays have a value for each slot of the day, and lists for a break and a night."""

    factors: Singles
    sums: Singles
    counts: Singles
    today_sums: Singles
    today_counts: Singles
    gaps: list[float]
    gap_days: list[float]
    days: int = 0
    today_gaps: list[tuple[int, float, float]] = []  # the kind, the squared return, the variance of the bars spanned


class HoursState(msgspec.Struct, kw_only=True):
    """A market's usual day."""

    day_length: int  # the trading time in it
    nights: int = 0
    breaks: int = 0
    shift: int = 0  # what the market's clocks are ahead of those of its time zone


class LearnedHoursState(HoursState, tag="learned", kw_only=True):
    """Trading hours as the bars have shown them."""

    weekends: WeekendsState
    activity: Singles  # how often each slot of the day had a bar
    days: int = 0
    closures: list[tuple[int, int]] = []  # each one's time of day and length
    opening: int = 0  # the time of day at which it last opened
    same_openings: int = 0  # days in a row with that opening


class CalendarHoursState(HoursState, tag="calendar", kw_only=True):
    """Trading hours from an exchange's calendar."""

    lead: int = 0  # a bar's length, once bars are seen to be stamped with their starts


class TimelineState(msgspec.Struct, kw_only=True):
    """How many bars make a day and a year."""

    bars_per_year: float = math.nan
    bars_per_day: float = math.nan
    variance_per_year: float = math.nan  # in average bars; above `bars_per_year` where prices also move overnight


class ClosesState(TimelineState, tag="closes", kw_only=True):
    """Trading time for bars of a day or more."""

    weekends: WeekendsState
    started: bool = False


class TradesState(TimelineState, tag="trades", kw_only=True):
    """Trading time for prices at irregular times: `count` came in `elapsed`, with the older ones weighted less."""

    elapsed: float
    count: float = 1.0


class IntradayState(TimelineState, tag="intraday", kw_only=True):
    """Trading time for bars shorter than a day."""

    hours: LearnedHoursState | CalendarHoursState
    pattern: PatternState
    traded: NDArray[np.bool_]  # the slots that have had a bar today
    today: int = 0  # how much has passed of the 24 hours that are learned together
    slot: int = -1  # the latest; the next two sum its bars, which the pattern has not yet been given
    squares: float = 0.0
    bars: int = 0


class SuspectJump(msgspec.Struct):
    """A jump that the next price will confirm or show to be a bad print."""

    start: int
    jump: float
    sigma: float
    filtered: bool  # the model was given it
    time: int  # this and the rest are of its bar
    price: float
    dated: bool
    history: bool


class FillerState(msgspec.Struct, gc=False):
    """What tells a bar that only repeats the last one."""

    changed: int = 0  # the time of the last bar that did not, and its range
    high: float = math.nan
    low: float = math.nan
    stood_still: bool = False  # for hours, since then
    filled_until: int = 0  # the series counts as a filled one until then


class CleanerState(msgspec.Struct):
    """What is needed to turn a series' next bar into a return."""

    spacing: SpacingState = msgspec.field(default_factory=SpacingState)
    timeline: ClosesState | TradesState | IntradayState | None = None
    suspect: SuspectJump | None = None
    length: int = 0  # of a bar, as in `SpacingState`
    price: float = math.nan
    log_price: float = math.nan  # adjusted for splits; with absolute moves, the price itself
    time: int = 0  # of the last bar that was not stalled
    seen: int = 0  # the time of the last bar of all
    usual: float = 0.0  # the mean square of recent moves, for an average bar
    moves: int = 0
    zeros: int = 0  # unchanged prices in a row
    stalled: int = 0  # those of them that were skipped
    longest: float = 1.0  # in bars, the longest recent stretch between prices
    wide_bars: list[int] = []  # the times of the last few bars whose range was far too wide for their move
    filler: FillerState = msgspec.field(default_factory=FillerState)
