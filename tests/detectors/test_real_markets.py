"""The default model and detectors on real history, through the command, scored from outside."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from benchmarks import alerts, realised

CRISES = [
    ("SPX", "1987-10-19", 6),
    ("SPX", "2008-09-29", 9),
    ("SPX", "2011-08-08", 6),
    ("SPX", "2018-02-05", 6),
    ("SPX", "2020-02-27", 6),
    ("BTC", "2020-03-12", 6),
]


@pytest.fixture(scope="module")
def verdict(data):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [sys.executable, data.parent / "yardsticks" / "judge.py", *sorted(data.glob("judged/*.csv")), "--json"]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PATH": path}))


def test_forecasts_beat_gjr_garch(verdict):
    scores = pd.DataFrame(verdict["forecasts"]).T
    assert len(scores) == 12
    assert scores.log_score_gain.mean() >= 0.010
    assert scores.qlike_gain.mean() >= 0.025
    assert scores.log_score_gain.min() > -0.004
    assert scores.var_breaches.between(0.006, 0.015).all()
    assert scores.pit_distance.max() < 0.04
    assert scores.rows_matched.min() >= 0.999


def test_alerts_beat_the_z_score_rule(verdict):
    ours, rule = verdict["alerts"]["volmon"], verdict["alerts"]["z_rule"]
    # The largest moves are told even where no turbulence follows, which this score counts against them.
    assert ours["f1"] >= 1.02 * rule["f1"]
    assert ours["precision"] > rule["precision"]
    assert ours["per_252_bars"] <= 2.75  # without a long memory, it was 1.75


def test_the_budgeted_detectors_beat_it_by_far(data):
    ours, rule = alerts.judged(data, 2)[:2]
    assert ours["f1"] >= 1.08 * rule["f1"]


@pytest.mark.parametrize("a_year", [1, 2, 6])
def test_daily_closes_keep_to_their_budget(data, a_year):
    assert 0.6 <= alerts.judged(data, a_year)[0]["per_252_bars"] / a_year <= 1.4


@pytest.mark.parametrize("detector", ["hypothesis", "fisher", "kl"])
def test_each_detector_alone_is_far_better_than_chance(data, detector):
    assert alerts.judged(data, 2, (detector,))[0]["precision"] >= 0.28


@pytest.mark.parametrize(("symbol", "day", "months"), CRISES)
def test_known_crises_are_firing_and_resolve(data, symbol, day, months):
    found = [alert for alert in alerts.replayed(data / "judged" / f"{symbol}.csv")[1] if alert.kind == "volatility"]
    latest = [alert for alert in found if alert.time <= day][-1]
    assert latest.status in ("firing", "escalated")
    [ending] = [alert for alert in found if alert.id == latest.id and alert.status == "resolved"]
    assert pd.Timestamp(ending.time) <= pd.Timestamp(day) + pd.DateOffset(months=months)


def test_the_day_on_which_a_warning_turns_critical_is_told(data):
    """Each of these falls came within ten days of a warning, and did not double its volatility."""
    found = alerts.replayed(data / "judged" / "SPX.csv")[1]
    told = {alert.time for alert in found if (alert.status, alert.severity) == ("escalated", "critical")}
    assert {"1998-08-31", "2008-09-29", "2018-02-05", "2024-08-05", "2025-04-04"} <= told


def test_auto_forecasts_realised_variance_as_well_as_log_har(data):
    losses = realised.losses(data)
    assert losses["auto"] <= losses["log-HAR"]
