"""The intraday defaults on real history, scored from outside."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.streamer.markets import batch, raised, run, run_tape

HOUR = pd.Timedelta("1h")


def times_of(output):
    return pd.DatetimeIndex([alert.time for alert in raised(output, "volatility")]).tz_localize(None)


@pytest.fixture(scope="module")
def verdict(data):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    judge, tapes = data.parent / "yardsticks" / "judge_intraday.py", sorted(data.glob("judged_intraday/*.csv.gz"))
    return json.loads(
        subprocess.check_output([sys.executable, judge, *tapes, "--json"], env=os.environ | {"PATH": path})
    )


def test_storms_are_caught_early_and_little_else_is_told(verdict):
    ours, rule = verdict["mean"]["volmon"], verdict["mean"]["ratio_rule"]
    assert ours["caught"] >= 0.9
    assert ours["worst"] >= 0.98
    assert ours["trivial"] <= 0.15
    assert ours["followed"] >= 0.95 * rule["followed"]
    assert ours["to_come"] >= 0.9 * rule["to_come"]
    assert max(tape["volmon"]["per_day"] for tape in verdict["tapes"].values()) <= 1.2


def test_critical_is_rare_and_right(verdict):
    assert verdict["mean"]["volmon"]["critical"] <= 0.2
    assert verdict["mean"]["volmon"]["critical_followed"] >= 0.7


def test_forecasts_beat_a_har(verdict):
    assert verdict["mean"]["volmon"]["qlike_1h"] <= 0.98
    assert verdict["mean"]["volmon"]["qlike_1d"] <= 0.93


@pytest.fixture(scope="module")
def bitcoin(data):
    path = data / "judged_intraday" / "BTC18.csv.gz"
    return pd.read_csv(path, index_col="time", parse_dates=True).close, times_of(run_tape(path)[0])


def test_bitcoins_largest_hours_each_have_a_notice_and_a_blip_has_none(bitcoin):
    closes, told = bitcoin
    for start in np.log(closes).resample("1h").last().diff().abs().nlargest(10).index:
        assert ((told >= start - HOUR) & (told < start + HOUR)).any(), start
    assert not (abs(told - pd.Timestamp("2018-10-29 19:31")) < HOUR).any()


def test_five_minute_bars_tell_of_the_same_storms(bitcoin):
    closes, fine = bitcoin
    fives = closes.resample("5min", label="right").last().dropna()
    coarse = times_of(run(batch(fives.index.as_unit("ns").asi8, fives))[0])
    squares = np.log(fives).diff() ** 2
    sizes = (squares.rolling(12).mean() / squares.rolling(2880).mean().shift(12)).dropna()
    for _ in range(15):
        end = sizes.idxmax()
        sizes = sizes[abs(sizes.index - end) > 12 * HOUR]
        assert all(((told > end - 2 * HOUR) & (told <= end)).any() for told in (fine, coarse)), end


def test_the_pounds_midnight_bars_are_bad_data_and_its_crashes_still_alert(data):
    output, _ = run_tape(data / "intraday" / "gbpusd_1h_2015_2023_mt5.csv")
    told = times_of(output)
    at_midnight = [alert for alert in raised(output, "volatility") if alert.time < "2018" and "T00:" in alert.time]
    assert len(at_midnight) <= 20
    assert min(abs(alert.move) for alert in at_midnight) > 0.0025  # weekend gaps and exit polls, in the closes too
    assert 1 <= sum("range too wide" in alert.message for alert in raised(output, "data")) <= 5
    assert {"2016-06-24", "2016-10-07", "2022-09-26"} <= set(told.strftime("%F"))
