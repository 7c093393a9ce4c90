"""Small tapes with storms at known places, and a short way to back-test them."""

import csv
import json

import numpy as np

from streamer.cli.app import main
from streamer.common.times import DAY, format_time
from streamer.research.backtest.track import Track
from tests.streamer.markets import walk, weekdays

QUICK = ("--model", "ewma", "--param", "decay=0.94")


def stormy(count, seed=0, every=150):
    """Prices whose volatility is four times as high for 15 bars, from every `every`-th bar on."""
    return walk(count, np.where((np.arange(count) % every < 15) & (np.arange(count) >= every), 0.04, 0.01), seed)


def write_tape(path, prices, times=None):
    """`prices` by symbol, on weekdays unless `times` says otherwise."""
    with path.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["time", "symbol", "close"])
        for symbol, own in prices.items():
            stamps = weekdays(len(own)) if times is None else times
            rows.writerows((format_time(int(t), times is None), symbol, p) for t, p in zip(stamps, own, strict=True))
    return path


def track_of(returns, **fields):
    blank = dict.fromkeys(Track.__dataclass_fields__, np.zeros(len(returns), bool))
    known = {"bars_per_year": 250, "bars_per_day": 1, "budget": 0.01, "time": DAY * np.arange(len(returns))}
    known["absolute"] = False
    return Track(**blank | known | {"log_return": returns} | fields)


def day(bar):
    return format_time(int(weekdays(bar + 1)[bar]), dated=True)


def backtest(out, *words):
    assert main(["backtest", *map(str, words), "--out", str(out)]) == 0
    return json.loads((out / "scores.json").read_text())


def shape(value):
    """The keys of a JSON document, at every depth."""
    if isinstance(value, list):
        return {path for item in value for path in shape(item)}
    if isinstance(value, dict):
        return {(key, *path) for key, item in value.items() for path in shape(item) | {()}}
    return set()
