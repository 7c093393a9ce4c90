"""Telling bars that only fill the time while a market is shut from bars in which it traded."""

from streamer.common.times import DAY, HOUR, MINUTE
from streamer.market.bars import Bar
from streamer.market.timeline import Timeline
from streamer.schema.market import FillerState

_LONG_BAR = 15 * MINUTE  # an open market seldom passes one of these at a single price
_STANDSTILL, _STANDSTILL_BARS = 3 * HOUR, 4
_MEMORY = 8 * DAY  # a series that is filled shows it every weekend


def note_change(state: FillerState, bar: Bar, time: int) -> None:
    """A standstill counts only once it is over: until then the feed may have frozen, and its rows should show that."""
    if state.stood_still:
        state.filled_until = time + _MEMORY
    state.changed, state.high, state.low, state.stood_still = time, bar.high, bar.low, False


def is_filler(state: FillerState, bar: Bar, time: int, length: int, timeline: Timeline | None) -> bool:
    """For a bar that closes at the last price. `length` is that of the series' bars.

    Once a series has shown that it is filled, no repeated price is taken for a bar, so its holidays go too.
    """
    is_copy = bar.high > bar.low and (bar.high, bar.low) == (state.high, state.low)
    if bar.high > bar.low and not is_copy:
        note_change(state, bar, time)
        return False
    has_no_trade = is_copy or (bar.high == bar.low and state.high > state.low)
    if length == DAY:
        if timeline and not timeline.is_open(time):
            state.filled_until = time + _MEMORY
    elif 0 < length < DAY:
        state.stood_still = time - state.changed >= max(_STANDSTILL, _STANDSTILL_BARS * length) and state.changed != 0
    else:
        return False
    return time < state.filled_until != 0 or (has_no_trade and length >= _LONG_BAR)
