"""The kernels of the time of day, against plain numpy."""

from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.common.times import DAY, HOUR
from streamer.market import hours, pattern


def fitted(sums, counts, days):
    def around(values, reach):
        return sum(np.roll(values.astype(float), shift) for shift in range(-reach, reach + 1))

    factors = np.full(len(sums), sums.sum(dtype=float) / counts.sum(dtype=float))
    for reach in sorted({round(window * len(sums)) for window in (1 / 24, 1 / 144, 0)}, reverse=True):
        factors = (around(sums, reach) + 12 * factors) / (around(counts, reach) + 12)
    logs = np.log(factors) - np.average(np.log(factors), weights=counts)
    spread = np.average(logs**2, weights=counts)
    factors = np.exp(logs * spread / (spread + 0.5 / days**1.5))
    return np.maximum(factors / np.average(factors, weights=counts), 0.01)


@given(st.sampled_from([2, 7, 24, 288, 1440]), st.integers(0, 2**32), st.integers(1, 300))
def test_the_days_fit_and_its_integral(slots, seed, days):
    random = np.random.default_rng(seed)
    counts = np.float32(random.integers(0, 3, slots) * days + np.eye(slots)[0])
    sums, factors = np.float32(counts * random.lognormal(0, 1, slots)), np.ones(slots, np.float32)
    today_counts = np.float32(counts > 0)
    today_sums = np.float32(today_counts * random.uniform(1, 2, slots))
    mean = today_sums.sum() / today_counts.sum()
    assert pattern.learn_day(factors, sums, counts, today_sums, today_counts, days) == pytest.approx(mean, rel=1e-5)
    assert factors == pytest.approx(fitted(sums, counts, days), rel=1e-6)
    assert not (today_sums.any() or today_counts.any())

    pattern.integrate(factors.tolist(), summed := np.empty(97))
    whole = np.append(0, np.cumsum(factors, dtype=float)) * DAY / slots
    assert summed == pytest.approx(np.interp(np.linspace(0, 1, 97), np.linspace(0, 1, slots + 1), whole), rel=1e-12)


@given(st.lists(st.booleans(), min_size=48, max_size=48))
def test_the_three_longest_closures_are_found_round_midnight(traded):
    shut = ~np.array(traded) & any(traded)
    starts = np.flatnonzero(shut & ~np.roll(shut, 1)).tolist()
    runs = sorted(((int(np.roll(shut, -start).argmin()), start) for start in starts), reverse=True)[:3]
    closures = np.zeros((3, 2), np.int64)
    found = hours.find_closures(np.zeros(48, np.float32), np.array(traded), 1, closures)
    assert closures[:found].tolist() == [[start * HOUR // 2, size * HOUR // 2] for size, start in runs if size > 1]


@given(st.dates(date(1901, 1, 1), date(2099, 12, 31)))
def test_an_opening_that_moves_by_an_hour_is_a_change_of_clocks_only_in_spring_and_autumn(day):
    for each in (day.replace(day=1), day.replace(day=1) - timedelta(1), day):
        state = hours.Hours(same_openings=2)
        opened = (each - date(1970, 1, 1)).days * DAY + HOUR
        hours.follow_clocks(state, opened, opened)
        assert bool(state.shift) == (each.month in (3, 4, 9, 10, 11))
