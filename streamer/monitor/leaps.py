"""A group or a portfolio keeps going when the time of one of its members leaps ahead by mistake."""

from collections.abc import Mapping
from statistics import median_low

from streamer.common.times import MINUTE
from streamer.schema.portfolios import LeapState

_FAR_BARS = 7  # A delayed feed, or a market on holiday, is less far behind the others.
LEAST_FAR = 30 * MINUTE


def far_for(bar_length: int) -> int:
    """Return the time by which a member must be ahead of the others to be doubted."""
    return max(_FAR_BARS * bar_length, LEAST_FAR)


class LeapWatch:
    """This remembers the last leap of a shared time. A member's bar in the stretch that it skipped proves it false."""

    def __init__(self, state: LeapState) -> None:
        self._state = state

    def adopt(self, now: int | None, latest: Mapping[str, int], far: int) -> None:
        """Find the leap in a state of 0.2.0, which kept none, from the shared time and the members' latest times."""
        state = self._state
        if state.end is None and now is not None and latest and now - median_low(latest.values()) > far:
            state.start, state.end = median_low(latest.values()) - 1, now
            state.leaders = {symbol for symbol, time in latest.items() if time > state.start + far}

    def is_ahead(self, symbol: str, time: int, now: int | None, far: int) -> bool:
        """Return whether a bar is to be passed over, because its member has been shown to be ahead of the others."""
        state = self._state
        if now is None or time - now <= far:
            if state.leaders and not state.is_false and state.end is not None and time >= state.end:
                state.leaders.add(symbol)
            return False
        if state.is_false and symbol in state.leaders and state.end is not None and now < state.end <= time:
            return True
        state.start, state.end, state.leaders, state.is_false = now, time, {symbol}, False
        return False

    def goes_back(self, symbol: str, time: int, own_previous: int | None, now: int | None, far: int) -> bool:
        """Return whether the shared time must go back to that of a bar."""
        state = self._state
        if now is None or time >= now:
            return False
        if own_previous is not None and time <= own_previous >= now:
            state.leaders.discard(symbol)
            state.is_false = True
            return True
        if state.end is not None and state.start < time < state.end - far and now >= state.end:
            state.is_false = True
            return True
        return False
