"""Results and state cross between machines. `make test-arm64` names an emulated one; otherwise both are this one."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

THIS = sys.executable
OTHER = os.environ.get("VOLMON_OTHER_PYTHON", THIS)
RATES = pd.read_csv(Path(__file__).parents[1] / "replay_data" / "ecb_eur_fx.csv", index_col="Date")
PRICES = RATES.loc["2013":"2017", ["CHF", "GBP"]]
CONFIGURATION = """
state_dir = "state"
feeds = [{type = "file", path = "prices.csv"}]
sinks = [{type = "file", path = "alerts.jsonl"}]
"""


def volmon(python, folder, *words):
    done = subprocess.run([python, "-m", "volmon", *words], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replayed")
    PRICES.to_csv(folder / "prices.csv")
    volmon(THIS, folder, "replay", "prices.csv", "--out", "here")
    return folder


def assert_same_alerts(found, expected):
    columns = ["id", "time", "status", "severity", "message", "volatility"]
    tables = (each[columns].sort_values(["time", "id"], ignore_index=True) for each in (found, expected))
    pd.testing.assert_frame_equal(*tables, rtol=1e-6)


def test_a_replay_gives_the_same_estimates_and_alerts(replayed):
    volmon(OTHER, replayed, "replay", "prices.csv", "--out", "there")
    folders = replayed / "there", replayed / "here"
    pd.testing.assert_frame_equal(*(pd.read_csv(each / "estimates.csv") for each in folders), rtol=1e-6)
    assert_same_alerts(*(pd.read_json(each / "alerts.jsonl", lines=True) for each in folders))


def test_a_state_folder_crosses_both_ways(replayed, tmp_path):
    """An alert is open at the second crossing, and only the saved state can end it under the same id."""
    (tmp_path / "volmon.toml").write_text(CONFIGURATION)
    for python, last_day in (THIS, "2015-01-14"), (OTHER, "2016-06-24"), (THIS, "2017"):
        PRICES[:last_day].to_csv(tmp_path / "prices.csv")
        assert "set aside" not in volmon(python, tmp_path, "run", "--config", "volmon.toml", "--once")
    told = pd.read_json(tmp_path / "alerts.jsonl", lines=True)
    expected = pd.read_json(replayed / "here" / "alerts.jsonl", lines=True).query("time > '2015-01-14'")
    assert {"2015-01-15", "2016-06-24"} <= set(told["time"])
    assert_same_alerts(told, expected)
