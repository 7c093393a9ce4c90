"""This module measures the size of each hour of a tape from its prices alone, without the monitor's help."""

from functools import cached_property

import numpy as np

from filters.types import Floats, Integers
from streamer.common.times import DAY, HOUR, MINUTE, QUARTER_HOUR
from streamer.research.backtest.track import Mask, PricePath

NORMAL_DAYS = 10
_PATTERN_DAYS, _FEWEST_PATTERN_DAYS = 40, 3
_RETURN_SPAN = 5 * MINUTE  # shorter returns are mostly bid-ask bounce
_MOST_SHARE = 50.0  # of an average bar's variance
_LEAST_PATTERN = 0.05  # of an average bar's variance
_MOST_MISSING = 0.1  # with more bars missing, sixty of them would last far longer than an hour
_TINY = 1e-20


def mean_up_to(values: Floats, bars: int) -> Floats:
    """Return the mean of each value and those before it, `bars` in all, or as many as there are."""
    sums = np.append(0.0, np.cumsum(values))
    ends = np.arange(1, len(values) + 1)
    starts = np.maximum(ends - bars, 0)
    return np.asarray((sums[ends] - sums[starts]) / (ends - starts))


def mean_after(values: Floats, bars: int) -> Floats:
    """Return the mean of the `bars` values after each one; NaN where there are fewer."""
    means = np.full(len(values), np.nan)
    means[:-bars] = mean_up_to(values, bars)[bars:]
    return means


class HourSizes:
    """This holds one symbol's prices on a grid of a minute or more. `quarter`, `hour` and `day` count its bars.

    Variances are means for one bar. A size is a volatility over that which is normal for the time of day.
    """

    def __init__(self, path: PricePath) -> None:
        self.step = max(path.bar_length, MINUTE)
        self.time, rows = _grid(path, self.step)
        self.log_price = np.cumsum(path.log_return)[rows]
        self.forecast = path.hour_variance[rows] * self.step / HOUR
        self._scored_price = np.cumsum(path.log_return * path.weight)[rows]
        self._local = self.time + path.offset[rows]
        self.hour = max(round(HOUR / self.step), 1)
        self.quarter = max(self.hour // 4, 1)
        self.lag = max(round(_RETURN_SPAN / self.step), 1)
        _, self._date, bars_by_date = np.unique(self._local // DAY, return_inverse=True, return_counts=True)
        self.day = max(int(np.median(bars_by_date)), self.hour)
        self.variance = self._change(self.lag) ** 2 / self.lag
        # Normal ends an hour ago, so that an hour is not measured against itself.
        earlier = np.maximum(np.arange(len(self)) - self.hour, 0)
        self.normal = mean_up_to(self.variance, NORMAL_DAYS * self.day)[earlier] + _TINY
        self.pattern = self._time_of_day()
        self._allowance = np.maximum(self.pattern, 1.0)  # a quiet time of day is held to an average one's standard
        self.before = self._size_over(self.hour)  # of the hour that ends with each bar
        ahead = mean_after(self.variance, self.hour) / mean_after(self._allowance, self.hour)
        self.after = np.sqrt(ahead / self.normal)  # of the hour that follows it

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def rules(self) -> dict[str, Floats]:
        """What each simple rule compares with its threshold."""
        return {
            "move_rule": np.abs(self._change(self.quarter)) / np.sqrt(self.normal),
            "ratio_rule": self._size_over(self.quarter),
        }

    def bars_of(self, times: Integers) -> Integers:
        """Return the bar that each time ends or falls inside."""
        return np.searchsorted(self.time, times)

    def _size_over(self, bars: int) -> Floats:
        return np.sqrt(mean_up_to(self.variance, bars) / mean_up_to(self._allowance, bars) / self.normal)

    def _change(self, bars: int) -> Floats:
        change = np.zeros(len(self))
        change[bars:] = self._scored_price[bars:] - self._scored_price[:-bars]
        return change

    def _time_of_day(self) -> Floats:
        """Return the usual variance of each bar's quarter of an hour over an average one's, from earlier days."""
        shares = np.minimum(self.variance / (mean_up_to(self.variance, self.day) + _TINY), _MOST_SHARE)
        dates = self._date.max() + 1
        quarters = DAY // QUARTER_HOUR
        cell = self._date * quarters + self._local % DAY // QUARTER_HOUR
        counts, sums = (np.bincount(cell, each, dates * quarters).reshape(dates, -1) for each in (None, shares))

        def over_earlier_days(table: Floats) -> Floats:
            running = np.cumsum(table, axis=0) - table
            return np.asarray(running - running[np.maximum(np.arange(dates) - _PATTERN_DAYS, 0)])

        days = over_earlier_days(np.minimum(counts, 1.0))
        known = days >= _FEWEST_PATTERN_DAYS
        usual = known * over_earlier_days(sums / np.maximum(counts, 1)) / np.maximum(days, 1)
        average = usual.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
        table = np.where(known & (average > 0), np.maximum(usual / (average + _TINY), _LEAST_PATTERN), 1.0)
        return np.asarray(table.ravel()[cell])


def _grid(path: PricePath, step: int) -> tuple[Integers, Integers]:
    """Return the times of the grid, and the row of the path that holds at each."""
    rows = np.flatnonzero(~_shut(path))
    time = path.time[rows]
    if path.bar_length < step:
        time = -(-time // step) * step
        last = np.append(np.diff(time) > 0, True)
        time, rows = time[last], rows[last]
    gaps = np.diff(time, append=time[-1])
    repeats = np.where(gaps <= HOUR, np.maximum(gaps // step, 1), 1)
    if repeats.mean() <= 1 + _MOST_MISSING:
        return time, rows
    since = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    return np.repeat(time, repeats) + step * since, np.repeat(rows, repeats)


def _shut(path: PricePath) -> Mask:
    """Return the bars of each stall that lasts for over an hour, which is a closed market and not a calm one."""
    run = np.cumsum(~path.stalled)
    return np.asarray(path.stalled & (np.bincount(run, path.stalled)[run] * path.bar_length > HOUR))
