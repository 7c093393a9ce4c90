"""The manual's recipes work on a copy of the source, whose kernels are compiled with bounds checks."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from tests.test_docs import ROOT, blocks

ROUGH_MARKETS = """
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from tests.streamer.monitor.rough_markets import rough_market
from streamer.common.times import MINUTE

settings = Settings(above=("3x", 2.0), move="1%/1h", horizons=("1h",), confidence=0.975, budget="6/day")
for seed in range(4):
    monitor = Monitor(settings)
    output = monitor.process(rough_market(seed, 5 * MINUTE, 4000, ranges=True, symbols=tuple("ABCDE")))
    assert output.alerts and not monitor.dropped["model_failed"]
"""
FLOOR = """
from streamer.cli.app import main
assert main(["replay", "replay_data/wti.csv", "--config", "floor.toml", "--out", "out"]) == 0
"""


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    """Both recipes are followed at once, since each would have all the stages compiled again."""
    folder, touched = tmp_path_factory.mktemp("source"), []
    for name in ("filters", "detectors", "streamer", "volmon", "tests", "replay_data"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", "node_modules"))
    for _, block in blocks(ROOT / "docs" / "development.md", "diff"):
        heading, *lines = block.splitlines()
        touched.append(path := folder / "streamer" / heading.removeprefix("# "))
        old, new = ("".join(f"{line[1:]}\n" for line in lines if line[0] in marks) for marks in (" ", " +"))
        text = path.read_text() if old else ""
        assert text.count(old) == 1, heading
        path.write_text(text.replace(old, new))
    assert (len(set(touched[:2])), len(set(touched[2:]))) == (2, 4)
    return folder


def run_in(folder, program):
    own = {"PYTHONPATH": str(folder), "NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(folder / "cache")}
    own["NUMBA_OPT"] = "0"  # These runs are short, so optimising would cost more time than it saves.
    done = subprocess.run([sys.executable, "-c", program], cwd=folder, env=os.environ | own, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_a_column_and_a_rule_are_added_as_the_manual_says(copy):
    (copy / "floor.toml").write_text("floor = 12")
    run_in(copy, FLOOR)
    rows, alerts = pd.read_csv(copy / "out" / "estimates.csv"), pd.read_json(copy / "out" / "alerts.jsonl", lines=True)
    assert rows["trading_hours"].is_monotonic_increasing
    assert rows["trading_hours"].iloc[-1] == pytest.approx(24 * len(rows), rel=0.05)
    crossings = rows["time"][(rows["price"] < 12) & (rows["price"].shift() >= 12)]
    fired = alerts["time"][[any(each["name"] == "floor" for each in own) for own in alerts["detectors"]]]
    assert len(crossings) > 3
    assert fired.tolist() == crossings.tolist()


def test_no_kernel_reads_past_an_array_on_rough_markets(copy):
    run_in(copy, ROUGH_MARKETS)
