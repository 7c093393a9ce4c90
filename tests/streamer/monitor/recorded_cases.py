"""Made-up markets with their settings, which between them use every stage."""

from dataclasses import replace

import numpy as np

from streamer.common.times import DAY, HOUR, MINUTE, SECOND
from streamer.monitor.settings import GroupSettings
from streamer.schema.portfolios import ScheduledEvent
from tests.streamer.markets import batch, daily, merged, pieces, walk, weekdays
from tests.streamer.monitor.rough_markets import START, rough_market

RULES = {"above": (0.08, "2x"), "move": ("0.3%/15m", "-1%/1d"), "horizons": ("1h", "2d"), "confidence": "97.5%"}
DAILY_RULES = {"above": (0.4, "2x"), "move": ("8%/3d",), "horizons": ("1d", "10d", "4w"), "confidence": 0.95}
RELEASES = tuple(
    ScheduledEvent(time=START + day * DAY + 15 * HOUR, dated=False, name=f"{'Jobs' if day % 2 else 'Rates'} {day}")
    for day in range(2, 200, 3)
)
EARNINGS = tuple(ScheduledEvent(time=int(day), dated=True, name="Earnings") for day in weekdays(1500)[40::63])


def rough_closes(seed, symbol="X"):
    """Daily closes with storms, a bad print, a split, a standstill, a zero, and a ticker that is used again."""
    random = np.random.default_rng(seed)
    sigma = 0.01 * np.exp(np.convolve(random.normal(0, 0.06, 1500), np.ones(40), "same"))
    sigma[random.integers(100, 1500, 8)] *= 8
    prices = walk(1500, sigma, seed)
    prices[300] *= 0.6
    prices[500:] /= 2
    prices[700:712] = prices[700]
    prices[800] = 0
    prices[900:] /= 10
    prices[1200:] *= 3
    times = weekdays(1500) + 70 * DAY * (np.arange(1500) >= 1200)
    return batch(times, prices, symbol, dated=True)


def with_implied(seed):
    sigma = 0.01 * np.exp(np.convolve(np.random.default_rng(seed).normal(0, 0.06, 900), np.ones(40), "same"))
    return merged(daily(walk(900, sigma, seed)), daily(1800 * sigma, "V"))


def uneven(seed):
    return batch(START + np.cumsum(np.random.default_rng(seed).integers(1, 9 * SECOND, 1500)), walk(1500, 1e-3, seed))


def panel(seed):
    common = np.log(rough_closes(seed).price[:290] / 100)
    return merged(*(daily(walk(290, 0.006, seed + own) * np.exp(common), f"S{own}") for own in range(1, 7)))


def intraday(spacing, hours, count=2500):
    return lambda seed: rough_market(seed, spacing, count, hours, ranges=seed % 2 == 1)


# Each case is a market, as a function of the seed, and the settings.
CASES = {
    "minute closes": (intraday(MINUTE, "always"), {}),
    "closes of shares": (intraday(10 * MINUTE, "shares"), {"alert_rate": "5/day"}),
    "zone": (intraday(15 * MINUTE, "shares"), {"timezone": "America/New_York", "thresholds": {"surge": 2.0}}),
    "calendar": (intraday(15 * MINUTE, "shares"), {"calendar": "XNYS", "alert_rate": "50/year"}),
    "hourly closes": (intraday(HOUR, "always"), {"timezone": "Europe/London", "guess_splits": True}),
    "ticks into seconds": (intraday(SECOND, "always"), {"bar": "5s", "alert_rate": "3/hour"}),
    "ticks with looks": (intraday(MINUTE, "always"), {"bar": "5m"}),
    "two bar sizes": (intraday(5 * MINUTE, "shares"), {"bar": ("5m", "1h")}),
    "a lunch break": (intraday(5 * MINUTE, "tokyo"), {"bar": "10m", "calendar": "XTKS"}),
    "intraday rules": (intraday(5 * MINUTE, "shares"), RULES),
    "rules with looks": (intraday(MINUTE, "always"), RULES | {"bar": "5m"}),
    "releases": (intraday(10 * MINUTE, "shares"), {"schedule": RELEASES, "horizons": ("1d",), "calendar": "XNYS"}),
    "mixed detectors": (intraday(5 * MINUTE, "always"), {"detectors": ("storm", "kl", "onset")}),
    "intraday garch": (intraday(5 * MINUTE, "always"), {"model": "garch", "parameters": {"errors": "t"}}),
    "absolute": (intraday(5 * MINUTE, "always"), {"moves": "absolute", "bar": "15m"}),
    "days from ticks": (intraday(HOUR, "always", 5000), {"bar": "1d", "timezone": "America/New_York"}),
    "days with ewma": (intraday(HOUR, "shares", 1500), {"bar": "1d", "model": "ewma"}),
    "closes": (rough_closes, {}),
    "daily rules": (rough_closes, DAILY_RULES | {"splits": ("X@2016-12-05=2", "X@2017-03-01=3")}),
    "earnings": (rough_closes, {"schedule": EARNINGS, "horizons": ("10d",)}),
    "egarch": (rough_closes, {"model": "egarch", "horizons": ("5d",)}),
    "gjr": (rough_closes, {"model": "gjr", "horizons": ("5d",), "thresholds": {"onset": 0.2}}),
    "hmm": (rough_closes, {"model": "hmm"}),
    "levels alone": (rough_closes, {"detectors": ("level",), "above": (0.3,)}),
    "implied": (with_implied, {"symbols": {"X": {"implied": "V", "implied_gap": 0.1}}, "horizons": ("5d",)}),
    "uneven": (uneven, {"move": "1%/5m"}),
    "group": (panel, {"groups": {"all": GroupSettings()}}),
}


def events_of(case, seed):
    """The market in three batches. With some seeds the first is a warm start."""
    whole = CASES[case][0](seed)
    first, *others = pieces(whole, [len(whole) // 5, len(whole) * 3 // 5])
    return [replace(first, history=seed % 3 == 0), *others]
