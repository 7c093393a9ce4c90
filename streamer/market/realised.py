"""This module measures the variance inside a bar from evenly sampled prices, less bad prints and bid-ask bounce."""

import math
from typing import Any

from filters.kernels.jit import kernel
from streamer.common.times import SECOND

FEWEST_MOVES = 4
MEMORY = 250  # bars over which the share of bounce is learned
SPIKE = 12.0  # a lone price this many mean moves from both its neighbours is a bad print


def slots_in(bar: int) -> int:
    """Return the number of slots: five seconds each in a one-minute bar, a minute in an hour, five minutes in a day."""
    return min(max(12, math.isqrt(bar // SECOND)), 288)


@kernel
def realised_variance(opening: float, samples: Any, bounce: Any, moves: Any) -> float:
    """Measure one bar and empty its `samples`. NaN when they are too few. `moves` is scratch space."""
    count = 0
    previous = opening
    travelled = 0.0
    for slot in range(len(samples)):
        price = samples[slot].price
        if price > 0:
            if count or price != opening:  # the first sample may be the opening tick itself
                moves[count] = math.log(price / previous)
                travelled += abs(moves[count])
                count += 1
            previous = price
            samples[slot].price = 0.0
    if count < FEWEST_MOVES or not travelled < math.inf:
        return math.nan
    squares, products = 0.0, 0.0
    for at in range(count):
        if at + 1 < count:
            size, net = min(abs(moves[at]), abs(moves[at + 1])), moves[at] + moves[at + 1]
            others = (travelled - abs(moves[at]) - abs(moves[at + 1])) / (count - 2)
            if size > SPIKE * max(others, math.sqrt(bounce.usual / count)) and abs(net) < size / 4:
                moves[at], moves[at + 1] = net, 0.0
        squares += moves[at] ** 2
        products += moves[at] * moves[at - 1] if at else 0.0
    if squares == 0:
        return math.nan
    return _without_bounce(squares, -2 * products * count / (count - 1), bounce)


@kernel
def _without_bounce(squares: float, reversals: float, bounce: Any) -> float:
    """Bounce adds as much to the sum of squares as it does, on average, to `reversals` (Roll 1984, Zhou 1996).

    One bar's reversals are too noisy to subtract, so their share of the squares is learned over many bars.
    """
    bounce.bars += 1
    if bounce.bars == 1:
        bounce.usual = squares
    weight = 1 / min(bounce.bars, MEMORY)
    scale = max(bounce.usual, squares / 4)
    bounce.squares += weight * (squares / scale - bounce.squares)
    bounce.reversals += weight * (reversals / scale - bounce.reversals)
    share = min(max(bounce.reversals / bounce.squares, 0.0), 0.95)
    # A spread widens far less than a price moves in a storm, so the bounce of a wild bar is capped.
    noise = share * min(squares, 3 * bounce.usual)
    bounce.usual += (min(squares, 10 * bounce.usual) - bounce.usual) / min(bounce.bars, 20)
    return float(squares - noise)
