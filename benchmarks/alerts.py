"""How good the alerts are, and how well they keep to a budget, on real tapes."""

import contextlib
import io
import json
import os
import runpy
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import filters
from detectors import Watch
from streamer.cli.app import main as volmon
from streamer.files.tapes.options import TapeOptions
from streamer.files.tapes.reading import Tapes
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.research.replay import replay

DESIGNED_ON = ("AEX", "BTC", "EURUSD", "IBM", "NIKKEI", "XOM")
HELD_OUT = ("BRENT", "DAX", "EURJPY", "JPM", "MSFT", "SPX")
INTRADAY = ("ibm_5min_2007_2014.csv", "btcusd_1min_2023-03_binanceus.csv", "btcusd_1min_2018Q4_bitfinex.csv.gz")
HOURLY = ("btcusd_1h_2019_2026_mt5.csv", "gbpusd_1h_2015_2023_mt5.csv")
DISTURBING = ("firing", "escalated")


def replayed(tape, **settings):
    outputs = list(replay(Tapes([tape], TapeOptions()), Monitor(Settings(**settings))))
    return [row for output in outputs for row in output.rows], [alert for output in outputs for alert in output.alerts]


def per_day(tape):
    rows, alerts = replayed(tape)
    days = {row.time // 86_400_000_000_000 for row in rows}
    return sum(alert.kind == "volatility" and alert.status in DISTURBING for alert in alerts) / len(days)


def backtested(tape):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        assert volmon(["backtest", str(tape), "--out", folder]) == 0
        return json.loads(Path(folder, "scores.json").read_text())["alerts"]


@cache
def _filtered(tape, model):
    returns, each = np.log(pd.read_csv(tape, index_col="date")["close"]).diff().dropna(), filters.create(model)
    return returns, [each.update(move) for move in returns.tolist()]


def judged(data, a_year, detectors=(), model="auto", names=DESIGNED_ON + HELD_OUT):
    """The outside judge's scores for a watch, and for the z-score rule that alerts as often."""
    judge, series = runpy.run_path(str(data.parent / "yardsticks" / "judge.py")), []
    for name in names:
        returns, estimates = _filtered(data / "judged" / f"{name}.csv", model)
        watch = Watch(filters.create(model), detectors)
        notices = [watch.update(*bar, a_year / 252) for bar in zip(returns.tolist(), estimates, strict=True)]
        at = np.flatnonzero([notice is not None and notice.status in DISTURBING for notice in notices])
        scored = at[(at >= judge["START"]) & (at < len(returns) - judge["AHEAD"])]
        series.append(judge["Series"](name, returns, None, scored))
    ours = judge["judge_alerts"](series, [each.alerts for each in series])
    return ours, judge["judge_alerts"](series, judge["matched_z_rule"](series))


def main():
    data = Path(os.environ["VOLMON_TEST_DATA"])
    runs = {
        "default": judged(data, 2),
        "default, the six design tapes": judged(data, 2, names=DESIGNED_ON),
        "default, the six others": judged(data, 2, names=HELD_OUT),
        "default at 1 a year": judged(data, 1),
        "default at 6 a year": judged(data, 6),
        **{f"`{name}`": judged(data, 2, (name,)) for name in ("onset", "hypothesis", "fisher", "kl")},
        "`regime`, with `hmm`": judged(data, 2, ("regime",), "hmm"),
        **{f"`{name}-paper`": judged(data, 2, (f"{name}-paper",)) for name in ("hypothesis", "fisher", "kl")},
    }
    print(
        "## Alerts\n\n| Detectors | Alerts a year | Precision | Recall | F1 | Rule's precision | F1 over the rule's |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, (ours, rule) in runs.items():
        figures = [ours[key] for key in ("per_252_bars", "precision", "recall", "f1")]
        cells = " | ".join(f"{figure:.2f}" for figure in (*figures, rule["precision"], ours["f1"] / rule["f1"]))
        print(f"| {name} | {cells} |")
    print("\n| Intraday tape | Alerts a day | Precision | Recall | F1 | Rule's F1 |\n|---|--:|--:|--:|--:|--:|")
    for tape in (*INTRADAY, *HOURLY):
        scores = backtested(data / "intraday" / tape)
        ours, rule = scores["volmon"], scores["z_rule"]
        figures = [ours["rate"], *(ours[key]["value"] for key in ("precision", "recall", "f1")), rule["f1"]["value"]]
        print(f"| {tape} |", *(f"{figure:.2f} |" for figure in figures))


if __name__ == "__main__":
    main()
