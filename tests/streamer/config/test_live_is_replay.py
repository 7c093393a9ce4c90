"""One configuration gives the same files whether a tape is replayed or followed by the daemon."""

import asyncio
import json
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.cli.app import main
from streamer.config.file import load_config
from streamer.daemon.daemon import Daemon
from streamer.daemon.setup import DaemonSetup
from streamer.files.outputs import ALERTS, ESTIMATES, OutputFolder
from streamer.monitor.columns import csv_columns
from tests.servers import eventually

WINTER_OPEN = datetime(2024, 1, 16, 9, 30)


def tape_lines(start, step, count, symbols, seed=0):
    """Times that state no zone, and prices with a shock after two thirds."""
    moves = np.random.default_rng(seed).normal(0, 1e-3, (count, len(symbols)))
    moves[2 * count // 3 :] *= 12
    prices = 100 * np.exp(moves.cumsum(axis=0))
    return [
        f"{start + number * step},{symbol},{price:.5f}\n"
        for number, row in enumerate(prices, 1)
        for symbol, price in zip(symbols, row, strict=True)
    ]


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


async def follow(config, tape, first, rest, out):
    """What a file holds at the start is history and raises no alert, so most lines are appended later."""
    tape.write_text("time,symbol,close\n" + "".join(first))
    with (
        Daemon(DaemonSetup(load_config(config))) as daemon,
        OutputFolder(out, csv_columns(load_config(config))) as folder,
    ):
        with daemon.bus.subscription(folder.write):
            task = asyncio.create_task(daemon.run())
            await eventually(lambda: daemon.why_not_ready() is None)
            with tape.open("a") as file:
                file.writelines(rest)
            [feed] = daemon.feeds.values()
            await eventually(lambda: feed.tick_count == len(first) + len(rest))
            daemon.stop()
            await task
        folder.write(daemon.setup.monitor.finish())  # a replay closes its last bars, and a daemon keeps them open


def written_in(folder):
    """Each symbol's lines in order. Between symbols in different zones, the order depends on when a line was read."""
    estimates, alerts = ((folder / name).read_text().splitlines() for name in (ESTIMATES, ALERTS))
    return (
        sorted(estimates[1:], key=lambda line: line.split(",")[1]),
        sorted(alerts, key=lambda line: json.loads(line)["symbol"]),
    )


def both_ways(keys, lines, history):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config, tape = folder / "volmon.toml", folder / "tape.csv"
        feed = '[[feeds]]\ntype = "file"\npath = "tape.csv"\npoll = 0.005\n'
        config.write_text("".join(f"{key} = {toml(value)}\n" for key, value in keys.items()) + feed)
        asyncio.run(follow(config, tape, lines[:history], lines[history:], folder / "live"))
        assert main(["replay", str(tape), "--config", str(config), "--out", str(folder / "replay")]) == 0
        return written_in(folder / "live"), written_in(folder / "replay")


def test_a_calendar_lends_its_zone_to_a_followed_file():
    lines = tape_lines(WINTER_OPEN, timedelta(minutes=1), 390, "A")
    live, replayed = both_ways({"calendar": "XNYS", "bar": "1m"}, lines, history=3)
    assert len(live[0]) == 388
    assert live == replayed


OWN_KEYS = {
    "calendar": st.sampled_from(["XNYS", "XLON"]),
    "timezone": st.sampled_from(["America/New_York", "Asia/Tokyo"]),
    "bar": st.sampled_from(["1m", "5m", ["1m", "15m"]]),
    "model": st.sampled_from(["ewma", "rolling"]),
    "alert_rate": st.sampled_from(["1/day", "10/day"]),
    "above": st.just([0.8]),
    "seed": st.integers(0, 9),
}
OWN = st.fixed_dictionaries({}, optional=OWN_KEYS)
KEYS = st.fixed_dictionaries({}, optional=OWN_KEYS | {"symbols": st.fixed_dictionaries({"B": OWN})})


@settings(max_examples=25, deadline=None)
@given(
    keys=KEYS,
    start=st.sampled_from([WINTER_OPEN, datetime(2024, 7, 5, 14), datetime(2024, 3, 8, 11)]),
    step=st.sampled_from([20, 60, 300]),
    count=st.integers(30, 300),
    symbols=st.sampled_from(["B", "AB"]),
    seed=st.integers(0, 99),
)
def test_any_settings_and_tape_give_the_same_files(keys, start, step, count, symbols, seed):
    lines = tape_lines(start, timedelta(seconds=step), count, symbols, seed)
    live, replayed = both_ways(keys, lines, history=3 * len(symbols))
    assert live == replayed
