"""The realised estimators against their published formulas and a known variance, and HAR against known weights."""

import numpy as np
import pandas as pd
import pytest

import filters

DAY_VARIANCE, NIGHT_VARIANCE = 1e-4, 0.5e-4


@pytest.fixture(scope="module")
def bars():
    """Log prices of a Brownian motion with a gap each night."""
    random = np.random.default_rng(0)
    paths = random.normal(0, np.sqrt(DAY_VARIANCE / 2000), (3000, 2000)).cumsum(axis=1)
    close = (random.normal(0, np.sqrt(NIGHT_VARIANCE), 3000) + paths[:, -1]).cumsum()
    opening = close - paths[:, -1]
    high, low = opening + paths.max(axis=1).clip(0), opening + paths.min(axis=1).clip(None, 0)
    return pd.DataFrame({"o": opening, "h": high, "l": low, "c": close, "before": np.append(0, close[:-1])})


def run(name, bars, **options):
    moves = bars.sub(bars.before, axis=0)
    return filters.create(name, **options).run(moves.c, open=moves.o, high=moves.h, low=moves.l).next_variance


def published(name, b):
    satchell = ((b.h - b.c) * (b.h - b.o) + (b.l - b.c) * (b.l - b.o)).rolling(21).mean()
    k, size = 0.34 / (1.34 + 22 / 20), (b.c - b.before).abs()
    return {
        "parkinson": ((b.h - b.l) ** 2).rolling(21).mean() / (4 * np.log(2)),
        "garman-klass": (0.5 * (b.h - b.l) ** 2 - (2 * np.log(2) - 1) * (b.c - b.o) ** 2).rolling(21).mean(),
        "rogers-satchell": satchell,
        "yang-zhang": (b.o - b.before).rolling(21).var() + k * (b.c - b.o).rolling(21).var() + (1 - k) * satchell,
        "bipower": np.pi / 2 * (size * size.shift()).rolling(21).mean(),
    }[name]


@pytest.mark.parametrize("name", ["parkinson", "garman-klass", "rogers-satchell", "yang-zhang", "bipower"])
def test_each_is_its_formula_and_finds_the_true_variance(name, bars):
    variances, whole_day = run(name, bars), name in ("yang-zhang", "bipower")
    np.testing.assert_allclose(variances, published(name, bars), rtol=1e-8)
    assert np.nanmean(variances) == pytest.approx(DAY_VARIANCE + whole_day * NIGHT_VARIANCE, rel=0.08)
    if not whole_day:
        assert np.nanmean(run(name, bars, overnight=True)) == pytest.approx(DAY_VARIANCE + NIGHT_VARIANCE, rel=0.08)


def test_har_finds_the_weights_of_a_har_process():
    random, measured, expected = np.random.default_rng(0), [1e-4] * 22, []
    for _ in range(4000):
        expected.append(0.1e-4 + 0.4 * measured[-1] + 0.3 * np.mean(measured[-5:]) + 0.2 * np.mean(measured[-22:]))
        measured.append(expected[-1] * random.gamma(4, 1 / 4))
    model = filters.Har()
    forecasts = model.run(np.sqrt(measured[22:]), realised_variance=measured[22:]).next_variance
    assert model.weights == pytest.approx([0.1, 0.4, 0.3, 0.2], abs=0.1)
    assert np.median(np.abs(np.log(forecasts[1000:-1] / expected[1001:]))) < 0.05
