"""Telling bars that only fill the time while a market is shut from bars in which it traded."""

from filters.kernels.jit import shared
from streamer.common.times import DAY, HOUR, MINUTE
from streamer.market.bars import Bar
from streamer.schema.market import FillerState

_LONG_BAR = 15 * MINUTE  # an open market seldom passes one of these at a single price
_STANDSTILL, _STANDSTILL_BARS = 3 * HOUR, 4
_MEMORY = 8 * DAY  # a series that is filled shows it every weekend


@shared
def repeats(state: FillerState, bar: Bar, last_price: float) -> bool:
    """Whether the bar has the last price, and no range of its own."""
    has_own_range = bar.high > bar.low and not (bar.high == state.high and bar.low == state.low)
    return bar.price == last_price and not has_own_range


@shared
def note_change(state: FillerState, bar: Bar, time: int) -> None:
    """A standstill counts only once it is over: until then the feed may have frozen, and its rows should show that."""
    if state.stood_still:
        state.filled_until = time + _MEMORY
    state.changed, state.high, state.low, state.stood_still = time, bar.high, bar.low, False


@shared
def is_filler(state: FillerState, bar: Bar, time: int, length: int, is_weekend: bool) -> bool:
    """For a bar that `repeats`. `length` is that of the series' bars, and `is_weekend` matters if that is a day.

    Once a series has shown that it is filled, no repeated price is taken for a bar, so its holidays go too.
    """
    has_no_trade = bar.high > bar.low or (bar.high == bar.low and state.high > state.low)
    if length == DAY:
        if is_weekend:
            state.filled_until = time + _MEMORY
    elif 0 < length < DAY:
        state.stood_still = time - state.changed >= max(_STANDSTILL, _STANDSTILL_BARS * length) and state.changed != 0
    else:
        return False
    return time < state.filled_until != 0 or (has_no_trade and length >= _LONG_BAR)
