"""How good the alerts are, and how well they keep to a budget, on real tapes."""

import contextlib
import io
import json
import os
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import filters
from detectors import Watch
from streamer.cli.app import main as volmon
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import Tapes
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.research.backtest import truth
from streamer.research.backtest.alert_scorer import AlertScorer
from streamer.research.backtest.track import Track
from streamer.research.replay import replay

DESIGNED_ON = ("AEX", "BTC", "EURUSD", "IBM", "NIKKEI", "XOM")
HELD_OUT = ("BRENT", "DAX", "EURJPY", "JPM", "MSFT", "SPX")
INTRADAY = ("ibm_5min_2007_2014.csv", "btcusd_1min_2023-03_binanceus.csv", "btcusd_1min_2018Q4_bitfinex.csv.gz")
STORM_MEASURES = ("caught", "worst", "to_come", "followed", "trivial")
WARM_UP = 500  # daily bars
DISTURBING = ("firing", "escalated")


def replayed(tape, **settings):
    outputs = list(replay(Tapes([tape], TapeOptions()), Monitor(Settings(**settings))))
    return [row for output in outputs for row in output.rows], [alert for output in outputs for alert in output.alerts]


def per_day(tape):
    rows, alerts = replayed(tape)
    days = {row.time // 86_400_000_000_000 for row in rows}
    return sum(alert.kind == "volatility" and alert.status in DISTURBING for alert in alerts) / len(days)


def backtest(*arguments):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        assert volmon(["backtest", *map(str, arguments), "--out", folder]) == 0
        return json.loads(Path(folder, "scores.json").read_text())


def against_storms(tape, *flags):
    return backtest(tape, *flags)["storms"]


def whole_monitor(data):
    """Score the command itself, which adds the detector `largest` to those of a `Watch`."""
    both = backtest(*sorted(data.glob("judged/*.csv")))["alerts"]
    return [
        {"per_252_bars": side["rate"]} | {key: side[key]["value"] for key in ("precision", "recall", "f1")}
        for side in (both["volmon"], both["z_rule"])
    ]


@cache
def _filtered(tape, model):
    returns, each = np.log(pd.read_csv(tape, index_col="date")["close"]).diff().dropna(), filters.create(model)
    return returns, [each.update(move) for move in returns.tolist()]


def _track(returns):
    """With only what the scoring of daily alerts reads."""
    unused = dict.fromkeys(Track.__dataclass_fields__)
    known = {"bars_per_year": 252, "bars_per_day": 1, "time": pd.to_datetime(returns.index).as_unit("ns").asi8}
    return Track(**unused | known | {"log_return": returns.to_numpy(), "bad_print": np.zeros(len(returns), bool)})


def judged(data, a_year, detectors=(), model="auto", names=DESIGNED_ON + HELD_OUT):
    """The back-test's scores for a watch on daily closes, and for the z-score rule that alerts as often."""
    tracks, alerts = [], []
    for name in names:
        returns, estimates = _filtered(data / "judged" / f"{name}.csv", model)
        watch = Watch(filters.create(model), detectors)
        notices = [watch.update(*bar, a_year / 252) for bar in zip(returns.tolist(), estimates, strict=True)]
        alerts.append(np.flatnonzero([notice is not None and notice.status in DISTURBING for notice in notices]))
        tracks.append(_track(returns))
    scorer = AlertScorer(tracks, [truth.turbulence(track, WARM_UP, len(track)) for track in tracks])
    both = scorer.compare(scorer.mark(alerts))
    return [
        {"per_252_bars": side.rate} | {key: getattr(side, key).value for key in ("precision", "recall", "f1")}
        for side in (both.volmon, both.z_rule)
    ]


def intraday_table(data):
    """Means over the tapes. The simple rules alert as often as the default detectors."""

    def row(name, scores):
        shares = (np.mean([score[measure]["value"] for score in scores]) for measure in STORM_MEASURES)
        cells = [f"{np.mean([score['per_day'] for score in scores]):.2f}", *(f"{share:.0%}" for share in shares)]
        print(f"| {name} |", *(f"{cell} |" for cell in cells))

    print("| Detectors | Notices a day | Caught | Worst | To come | Followed | Trivial |\n|---|" + "--:|" * 6)
    default = [against_storms(tape) for tape in sorted((data / "judged_intraday").glob("*.csv.gz"))]
    row("default", [run["volmon"] for run in default])
    for name in default[0]["rules"]:
        row(name.replace("_", " "), [run["rules"][name] for run in default])
    losses = [run["next_hour"]["qlike"] for run in default]
    ratios = [loss["volmon"] / loss["har"] for loss in losses]
    print(f"\nThe next hour's QLIKE over a log-HAR's: {np.mean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}).")


def main():
    data = Path(os.environ["VOLMON_TEST_DATA"])
    runs = {
        "default": whole_monitor(data),
        "without `largest`, design series": judged(data, 2, names=DESIGNED_ON),
        "without `largest`, other series": judged(data, 2, names=HELD_OUT),
        **{f"`{name}`": judged(data, 2, (name,)) for name in ("hypothesis", "fisher", "kl")},
        "`regime`": judged(data, 2, ("regime",), "hmm"),
        **{f"`{name}-paper`": judged(data, 2, (f"{name}-paper",)) for name in ("hypothesis", "fisher", "kl")},
    }
    print("| Detectors | Alerts a year | Precision | Recall | Rule's precision |\n|---|--:|--:|--:|--:|")
    for name, (ours, rule) in runs.items():
        shares = f"{ours['precision']:.0%} | {ours['recall']:.0%} | {rule['precision']:.0%}"
        print(f"| {name} | {ours['per_252_bars']:.2f} | {shares} |")
    print()
    intraday_table(data)


if __name__ == "__main__":
    main()
