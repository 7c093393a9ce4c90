"""This module measures a bar's realised variance from evenly sampled prices, less bad prints and bid-ask bounce."""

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
    absolute_sum = 0.0
    for slot in range(len(samples)):
        price = samples[slot].price
        if price > 0:
            if count or price != opening:  # the first sample may be the opening tick itself
                moves[count] = math.log(price / previous)
                absolute_sum += abs(moves[count])
                count += 1
            previous = price
            samples[slot].price = 0.0
    if count < FEWEST_MOVES or not absolute_sum < math.inf:
        return math.nan
    squares, lag_products = 0.0, 0.0
    for at in range(count):
        if at + 1 < count:
            smaller, net = min(abs(moves[at]), abs(moves[at + 1])), moves[at] + moves[at + 1]
            other_mean = (absolute_sum - abs(moves[at]) - abs(moves[at + 1])) / (count - 2)
            if smaller > SPIKE * max(other_mean, math.sqrt(bounce.usual / count)) and abs(net) < smaller / 4:
                moves[at], moves[at + 1] = net, 0.0
        squares += moves[at] ** 2
        lag_products += moves[at] * moves[at - 1] if at else 0.0
    if squares == 0:
        return math.nan
    return _without_bounce(squares, -2 * lag_products * count / (count - 1), bounce)


@kernel
def _without_bounce(squares: float, reversals: float, bounce: Any) -> float:
    """Return the sum of squares less the bid-ask bounce (Roll 1984, Zhou 1996).

    `reversals` is -2 times the summed lag-1 products of the returns, whose mean is what bounce adds to the squares.
    One bar's is too noisy to subtract, so its share of the squares is learned over many bars.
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
