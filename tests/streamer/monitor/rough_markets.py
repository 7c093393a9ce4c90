"""Made-up intraday markets with holes, storms, bad prints, standstills and false ranges."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from streamer.common.times import DAY, HOUR, MINUTE, SECOND
from streamer.market.observations import Batch
from tests.streamer.markets import part

START = pd.Timestamp("2024-02-26").value  # a Monday, two weeks before New York's clocks change
HOURS = {"always": (0, DAY), "shares": (14 * HOUR + 30 * MINUTE, 21 * HOUR), "tokyo": (0, 6 * HOUR)}


def rough_market(seed, spacing, count, hours="always", ranges=False, symbols=("X",)):
    """Each symbol has `count` prices, `spacing` apart but for nights, weekends and holes."""
    random = np.random.default_rng(seed)
    columns = [_one_symbol(random, spacing, count, hours, ranges) for _ in symbols]
    time, price, *inside = (np.concatenate(column) for column in zip(*columns, strict=True))
    whole = Batch(symbols, np.repeat(np.arange(len(symbols)), count), time, price)
    whole = replace(whole, **dict(zip(("open", "high", "low"), inside, strict=False)))
    return part(whole, np.argsort(time, kind="stable"))


def _one_symbol(random, spacing, count, hours, ranges):
    def sometimes(times=2):
        return random.integers(50, count, random.integers(0, times + 1))

    opens, closes = HOURS[hours]
    steps = np.where(random.random(count) < random.choice([0, 0.05, 0.4]), random.integers(2, 5, count), 1)
    steps[sometimes()] = random.choice([40, 200, max(2 * HOUR // spacing, 2)])
    day, within = np.divmod(np.cumsum(steps) * spacing, closes - opens)
    day = day if hours == "always" else day // 5 * 7 + day % 5
    time = START + day * DAY + opens + within - HOUR * (hours == "shares") * (day >= 13)

    wildness = np.exp(np.convolve(random.normal(0, 0.05, count), np.ones(60), "same")) * (1 + np.cos(within / HOUR) / 2)
    for start in sometimes(4):
        wildness[start : start + random.integers(3, 80)] *= random.choice([3, 8])
    sigma = 2e-5 * math.sqrt(spacing / SECOND) * wildness
    moves = sigma * random.standard_t(5, count)
    moves[at] = moves[at := sometimes(4)] + random.choice([-30, 15], len(at)) * sigma[at]
    for start in sometimes():
        moves[start : start + random.choice([3, 12, 200])] = 0
    price = 100 * np.exp(np.cumsum(moves))
    price[at] = price[at := sometimes(4)] * random.choice([1.2, 0.9, 100, 0, math.nan], len(at))
    price = price.round(random.choice([1, 2, 6]))
    if not ranges:
        return time, price
    opening, reach = np.append(price[0], price[:-1]), sigma * random.exponential(0.5, (2, count)) * (moves != 0)
    reach[0, sometimes(6)] *= random.choice([20, 400])
    reach[1, time % DAY == time[count // 9] % DAY] = 0.05 * random.integers(2)
    return time, price, opening, np.fmax(opening, price) * np.exp(reach[0]), np.fmin(opening, price) * np.exp(-reach[1])
