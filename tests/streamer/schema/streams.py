"""The streams behind the fixtures in `symbols-v1` and its successors. Never change them."""

import numpy as np

from streamer.common.times import HOUR, MINUTE, SECOND
from tests.streamer.markets import MONDAY, batch, daily, part, sessions, walk


def shaken(count, sigma, at, ticks=1):
    """Prices with a storm that starts before `at`, and a zero and then a bad print right before it."""
    prices = walk(count, np.where(abs(np.arange(count) - at + 3 * ticks) < 9 * ticks, 7 * sigma, sigma))
    prices[at - 2 * ticks] = 0
    prices[at - ticks : at] *= 0.45
    return prices


TRADES = sessions(12, 100 * SECOND, 14 * HOUR + 30 * MINUTE, 21 * HOUR) - SECOND
UNEVEN = MONDAY + np.cumsum(np.random.default_rng(0).integers(1, 9 * SECOND, 400))

# The settings, the stream, and the number of its prices after which the state was saved.
CASES = {
    "daily": ({}, daily(shaken(400, 0.01, 300)), 300),
    "ticks": ({"bar": "10m"}, batch(TRADES, shaken(len(TRADES), 3e-4, 2400, 6)), 2403),
    "calendar": ({"model": "ewma", "calendar": "XNYS"}, batch(TRADES[5::6] + SECOND, shaken(468, 1e-3, 400)), 400),
    "uneven": ({"model": "sv", "parameters": {"particles": 64}}, batch(UNEVEN, shaken(400, 1e-3, 300)), 300),
}

# The same without the zero, so that the series is still packed when the bad print comes.
_NO_ZERO = CASES["ticks"][1].price != 0
LATER_CASES = {"ticks": CASES["ticks"], "packed": ({"bar": "10m"}, part(CASES["ticks"][1], _NO_ZERO), 2402)}
