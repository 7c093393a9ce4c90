import importlib.util
import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch.univariate import EWMAVariance, ZeroMean

from streamer.cli.app import main
from streamer.common.times import HOUR, MINUTE
from tests.streamer.markets import sessions, walk
from tests.streamer.research.backtest.tapes import QUICK, backtest, day, shape, stormy, write_tape


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    return write_tape(tmp_path_factory.mktemp("tape") / "storms.csv", {"X": stormy(2400)})


@pytest.fixture(scope="module")
def scores(tape):
    return backtest(tape.parent / "out", tape, *QUICK)


def caught_beyond_the_judge(judge, series, fired):
    """The share of episodes that only a repeat catches, or an alert after their last high ratio and by their onset."""
    beyond = []
    for each, bars in zip(series, fired, strict=True):
        squares, scored = each.returns.to_numpy() ** 2, judge.paused(bars)
        wild = judge.START + np.flatnonzero(judge.turbulence(each.returns)[judge.START :] >= 2)
        for first, last in ((run[0], run[-1] + 1) for run in np.split(wild, np.flatnonzero(np.diff(wild) > 20) + 1)):
            onset = next(
                bar for bar in range(first + 1, first + 11) if squares[bar] >= 4 * squares[first - 60 : first].mean()
            )
            beyond.append(
                any(first <= bar <= max(last, onset) for bar in bars)
                and not any(first <= bar <= last for bar in scored)
            )
    return np.mean(beyond)


def test_it_agrees_with_the_outside_judge(data, tmp_path, monkeypatch):
    spec = importlib.util.spec_from_file_location("judge", data.parent / "yardsticks" / "judge.py")
    judge = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "judge", judge)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    spec.loader.exec_module(judge)
    tapes = [data / "judged" / name for name in ("BTC.csv", "DAX.csv")]
    series, ours = judge.replay(tapes, []), backtest(tmp_path, *tapes)

    sent = [each.alerts for each in series]
    sizes = [each.returns.abs() / np.sqrt((each.returns**2).rolling(60).mean().shift()) for each in series]
    large = [judge.START + np.flatnonzero(size[judge.START :] > ours["alerts"]["z_threshold"]) for size in sizes]
    for name, alerts, fired in (("volmon", sent, sent), ("z_rule", judge.matched_z_rule(series), large)):
        score = ours["alerts"][name]
        figures = {key: score[key]["value"] for key in ("precision", "recall", "f1")}
        figures["per_252_bars"] = 252 * score["notices"] / ours["alerts"]["bars"]
        theirs = judge.judge_alerts(series, alerts)
        theirs["recall"] += caught_beyond_the_judge(judge, series, fired)
        theirs["f1"] = 2 / (1 / theirs["precision"] + 1 / theirs["recall"])
        assert figures == pytest.approx(theirs, rel=1e-9)

    # Against a baseline with variance 1 and log density 0, the judge's gains are the plain scores.
    monkeypatch.setattr(judge, "gjr", lambda returns: (np.ones(len(returns)), np.zeros(len(returns))))
    for each in series:
        theirs, symbol = judge.judge_forecasts(each), ours["symbols"][each.name]
        forecast = symbol["forecasts"]["volmon"]
        assert forecast["log_score"] == pytest.approx(theirs["log_score_gain"])
        assert forecast["qlike"] == pytest.approx((each.returns[judge.START :] ** 2).mean() - theirs["qlike_gain"])
        assert forecast["breaches"] / symbol["forecast_bars"] == pytest.approx(theirs["var_breaches"])
        assert forecast["pit_distance"] == pytest.approx(theirs["pit_distance"])


def test_it_writes_what_replay_writes(tape, scores, tmp_path):
    assert main(["replay", str(tape), *QUICK, "--out", str(tmp_path)]) == 0
    for name in ("estimates.csv", "alerts.jsonl"):
        assert (tmp_path / name).read_bytes() == (tape.parent / "out" / name).read_bytes()


def test_scores_keep_every_key_of_version_1(scores):
    kept = json.loads((Path(__file__).parent / "scores-v1.json").read_text())
    assert kept["version"] == scores["version"] == 1
    assert shape(kept) <= shape(scores)


def test_the_ewma_baseline_is_that_of_arch(tape, scores):
    returns = np.diff(np.log(pd.read_csv(tape).close.to_numpy()))
    variance = ZeroMean(returns, volatility=EWMAVariance(0.94), rescale=False).fix([]).conditional_volatility ** 2
    qlike = (returns**2 / variance + np.log(variance))[500:].mean()
    assert scores["forecasts"]["models"]["ewma"]["qlike"] == pytest.approx(qlike)
    assert scores["forecasts"]["gain_over"]["ewma"]["log_score"] == {"value": 0, "low": 0, "high": 0, "p_value": 1}


def test_other_budgets_are_what_a_replay_at_them_gives_even_with_a_bad_print(tmp_path):
    prices = stormy(1500, seed=1)
    prices[830] *= 1.37
    tape = write_tape(tmp_path / "tape.csv", {"X": prices})
    low, high = (backtest(tmp_path, tape, "--alert-rate", rate) for rate in ("2/year", "8/year"))
    assert low["budgets"][-1]["volmon"] == high["alerts"]["volmon"] != low["alerts"]["volmon"]

    assert low["alerts"]["withdrawn"] == 1
    assert [each["verdict"] for each in low["outcomes"] if each["time"] == day(830)] == ["withdrawn"]
    assert not [miss for miss in low["misses"] if day(815) < miss["time"] < day(845)]


def test_the_opening_bell_is_no_episode(tmp_path, capsys):
    times = sessions(60, 5 * MINUTE, 9 * HOUR, 16 * HOUR)
    prices = walk(len(times), np.where(np.arange(len(times)) % 84 < 8, 0.005, 0.001))
    alerts = backtest(tmp_path, write_tape(tmp_path / "t.csv", {"X": prices}, times), *QUICK, "--warm-up", 1700)[
        "alerts"
    ]
    assert (alerts["deseasonalised"], alerts["period"]) == (True, "day")
    assert alerts["volmon"]["episodes"] <= 4  # of 40 opens
    assert "the open is no event" in " ".join(capsys.readouterr().out.split())


def test_listed_events(tape, tmp_path):
    (tmp_path / "events.csv").write_text(f"{day(150)},early\n{day(900)},storm\n{day(1130)},nothing\n1990-01-01,old\n")
    scores = backtest(tmp_path, tape, *QUICK, "--events", tmp_path / "events.csv", "--alert-rate", "4/year")
    alerts = scores["alerts"]
    assert (alerts["against"], alerts["unscored_events"]) == ("events", 2)
    assert (alerts["volmon"]["episodes"], alerts["volmon"]["caught"]) == (2, 1)
    assert [(miss["time"], miss["label"]) for miss in scores["misses"]] == [(day(1130), "nothing")]


def test_a_simulated_tape_is_scored_against_its_true_variance(tmp_path):
    tape = tmp_path / "sim.csv"
    assert main(["simulate", "--model", "garch", "--bars", "1500", "--out", str(tape)]) == 0
    scores = backtest(tmp_path, tape, *QUICK)
    true = pd.read_csv(tape).true_variance.to_numpy()[1:]
    estimates = pd.read_csv(tmp_path / "estimates.csv").volatility.to_numpy() ** 2
    assert scores["alerts"]["against"] == "variance"
    assert scores["forecasts"]["models"]["volmon"]["variance_error"] == pytest.approx(
        abs(estimates / true - 1)[500:].mean()
    )


def test_a_market_wide_alert_is_sent_once_and_scored_for_each_member(tmp_path):
    prices = {name: stormy(700) * walk(700, 0.003, seed) for seed, name in enumerate("ABCD", 1)}
    scores = backtest(tmp_path, write_tape(tmp_path / "t.csv", prices), *QUICK, "--group", "all")
    assert 0 < 2 * scores["alerts"]["sent"] < scores["alerts"]["volmon"]["notices"]
    assert all(symbol["volmon"]["caught"] for symbol in scores["symbols"].values())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("prices", "words"),
    [
        (walk(2), "Too short to tell"),
        (walk(65), "Too short to tell"),
        (stormy(400), "Too little happened"),
        (np.full(300, 5.0), "no alert"),
        (100 + np.arange(300) % 2, "no alert"),
    ],
)
def test_it_says_when_it_cannot_tell(tmp_path, capsys, prices, words):
    scores = backtest(tmp_path, write_tape(tmp_path / "t.csv", {"X": prices, "LONE": [1.0]}))
    said = capsys.readouterr().out
    assert words in said
    assert "nan" not in said
    assert not scores["alerts"]["enough"]


def test_refusals(tape, tmp_path, capsys):
    (tmp_path / "report.html").write_text("1990-01-01\n")
    for words, cause in (
        ([write_tape(tmp_path / "one.csv", {"X": [1.0]})], "nothing to score"),
        ([tape, *QUICK, "--events", tmp_path / "report.html"], "none of the listed events"),
        ([tape, "--events", tmp_path / "report.html", "--out", tmp_path], "would overwrite"),
    ):
        assert main(["backtest", *map(str, words)]) == 2
        assert cause in capsys.readouterr().err
