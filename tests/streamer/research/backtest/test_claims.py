"""What a back-test says of misses, events and totals, held against the alerts that it wrote."""

import json

import numpy as np
import pandas as pd
import pytest

from streamer.cli.app import main
from streamer.common.times import HOUR, MINUTE, format_time
from streamer.research import statistics
from tests.streamer.markets import sessions, walk
from tests.streamer.research.backtest.tapes import QUICK, backtest, day, stormy, write_tape


def sent(out):
    alerts = map(json.loads, (out / "alerts.jsonl").read_text().splitlines())
    return [alert for alert in alerts if alert["kind"] == "volatility"]


def said(capsys):
    return " ".join(capsys.readouterr().out.split())


def check_misses(out, scores):
    alerts = sent(out)
    ends = {alert["id"]: alert["time"] for alert in alerts if alert["status"] in ("resolved", "withdrawn")}
    notices = [alert for alert in alerts if alert["status"] in ("firing", "escalated")]
    assert len(scores["misses"]) == scores["alerts"]["volmon"]["episodes"] - scores["alerts"]["volmon"]["caught"] > 0
    for miss in scores["misses"]:
        own = [each for each in notices if miss["symbol"] in each.get("members", [each["symbol"]])]
        times = [each["time"] for each in own]
        assert miss["time"] not in times
        is_open = any(each["time"] < miss["time"] < ends.get(each["id"], "9999") for each in own)
        assert miss["already_firing"] == is_open
        assert miss["first"] <= miss["time"] <= miss["last"]
        inside = [time for time in times if miss["first"] <= time <= miss["last"]]
        assert inside == [miss["withdrawn_alert"]] * bool(miss["withdrawn_alert"])
        assert miss["late_alert"] in (None, min((time for time in times if time > miss["last"]), default=None))


def test_every_miss_on_the_s_and_p_agrees_with_the_alerts(data, tmp_path):
    scores = backtest(tmp_path, data / "daily" / "sp500_stooq_1950_2026.csv")
    assert "1986-09-11" in [alert["time"] for alert in sent(tmp_path)]
    assert "1986-09-11" not in [miss["time"] for miss in scores["misses"]]
    check_misses(tmp_path, scores)


def test_every_miss_in_a_group_agrees_with_the_alerts(data, tmp_path):
    panel = pd.read_csv(data / "panel" / "dow30_adj_1990_2015.csv", index_col="date")
    panel.loc["2005":"2012", ["INTC", "JPM", "KO", "XOM", "BA", "MRK"]].to_csv(tmp_path / "six.csv")
    check_misses(tmp_path, backtest(tmp_path, tmp_path / "six.csv", *QUICK, "--group", "all"))


def test_each_listed_event_is_named_with_what_became_of_it(tmp_path, capsys):
    tape, events = write_tape(tmp_path / "t.csv", {"X": stormy(1300)}), tmp_path / "events.csv"
    lines = [(150, "early"), (900, "storm"), (900, "twin"), (1130, "nothing")]
    events.write_text("".join(f"{day(bar)},{label}\n" for bar, label in lines) + "1990-01-01,old\n")
    found = backtest(tmp_path, tape, *QUICK, "--events", events, "--alert-rate", "4/year")["events"]
    assert [(each["line"], each["label"], each["verdict"], each["counted_with"]) for each in found] == [
        (1, "early", "too early", None),
        (2, "storm", "caught", None),
        (3, "twin", "caught", 2),
        (4, "nothing", "missed", None),
        (5, "old", "outside", None),
    ]
    assert found[1]["alert"] == day(900 + int(found[1]["delay"]))
    assert found[1]["alert"] in [alert["time"] for alert in sent(tmp_path)]
    text = said(capsys)
    assert all(f"{day(bar)} {label}" in text for bar, label in lines)
    assert "1990-01-01 old" in text
    assert "line 3 with line 2" in text


def shocks(tmp_path, sizes):
    """A calm tape, with moves of these sizes by bar."""
    returns = 0.005 * (-1.0) ** np.arange(900)
    returns[list(sizes)] = list(sizes.values())
    return write_tape(tmp_path / "t.csv", {"X": 100 * np.exp(returns.cumsum())})


def test_a_repeat_catches_an_event(tmp_path):
    (tmp_path / "events.csv").write_text(f"{day(714)},crash\n")
    scores = backtest(tmp_path, shocks(tmp_path, {700: -0.04, 706: -0.15}), *QUICK, "--events", tmp_path / "events.csv")
    assert [each["verdict"] for each in scores["outcomes"] if each["time"] == day(706)] == ["repeat"]
    assert (scores["misses"], scores["alerts"]["volmon"]["delay"]["value"]) == ([], -8)


def test_an_event_in_the_warm_up_makes_no_alert_right_or_wrong(tmp_path):
    (tmp_path / "events.csv").write_text(f"{day(497)},early\n{day(800)},late\n")
    flags = ("--events", tmp_path / "events.csv", "--warm-up", 500)
    scores = backtest(tmp_path, shocks(tmp_path, {504: -0.06}), *QUICK, *flags)
    assert [each["verdict"] for each in scores["outcomes"] if each["time"] == day(504)] == ["too early"]
    assert scores["alerts"]["volmon"]["right"] == 0


def test_a_bare_date_on_intraday_bars_has_no_delay(tmp_path):
    times = sessions(16, 5 * MINUTE, 9 * HOUR, 16 * HOUR)
    storms = len(times) - 30 - 84 * np.array([4, 1])
    size = np.full(len(times), 0.001)
    size[storms[:, None] + np.arange(10)] = 0.02
    tape = write_tape(tmp_path / "t.csv", {"X": walk(len(times), size)}, times)
    whole_day, timed = (format_time(int(times[bar])) for bar in storms)
    (tmp_path / "events.csv").write_text(f"{whole_day[:10]},day\n{timed},minute\n")
    scores = backtest(tmp_path, tape, *QUICK, "--events", tmp_path / "events.csv")
    assert scores["alerts"]["volmon"]["caught"] == 2
    assert abs(delay := scores["alerts"]["volmon"]["delay"]["value"]) <= 3
    assert [each["delay"] for each in scores["events"]] == [None, delay]


def test_totals_that_differ_are_explained(tmp_path, capsys):
    prices = {name: stormy(758) * walk(758, 0.003, seed) for seed, name in enumerate("ABCD", 1)}
    scores = backtest(tmp_path, write_tape(tmp_path / "t.csv", prices), *QUICK, "--group", "all")
    verdicts, alerts, text = [each["verdict"] for each in scores["outcomes"]], scores["alerts"], said(capsys)
    early, recent = verdicts.count("too early"), verdicts.count("too recent")
    assert f"{alerts['sent']} sent count as {len(verdicts) - early - recent}." in text
    assert f"Not counted: {early} before scoring began, and {recent} in the last 10 bars" in text
    years = alerts["volmon"]["notices"] / alerts["volmon"]["rate"]
    tile = f"Alerts a year for each symbol</span><b>{alerts['sent'] / years:.2g}<"
    assert tile in (tmp_path / "report.html").read_text()


def test_one_huge_day_does_not_hide_a_win_on_every_symbol(data, tmp_path, capsys):
    tape = data / "open" / "ecb_eur_fx_panel.csv"
    gain = backtest(tmp_path, tape, "--symbol", "CHF", "--symbol", "USD")["forecasts"]["gain_over"]["ewma"]["log_score"]
    text = said(capsys)
    assert "Better than EWMA" in text
    assert "ahead of EWMA on 2" in text
    assert gain["low"] < 0 < gain["capped"]["low"] < gain["capped"]["value"] < gain["value"]


@pytest.mark.parametrize("side", [1, -1])
def test_a_cap_never_helps_the_winner(side):
    gains, moments = 0.2 + np.random.default_rng(0).standard_normal(2000), np.arange(2000)
    for huge, sign in ((5000, side), (-300, 0), (-5000, 0)):
        gains[700] = huge
        assert statistics.forecast_gain(side * gains, moments).sign == sign


def test_a_used_folder_holds_one_run_and_nothing_is_lost(tmp_path, caplog):
    tape, out = write_tape(tmp_path / "t.csv", {"X": stormy(700)}), tmp_path / "out"
    backtest(out, tape, *QUICK)
    old = {name: (out / name).read_bytes() for name in ("alerts.jsonl", "estimates.csv")}
    (out / "portfolios.csv").write_text("symbol,quantity\nX,1\n")
    grid = ("--model", "rolling", "--detector", "default", "--alert-rate", "2/year", "--processes", "1")
    assert main(["sweep", str(tape), *grid, "--out", str(out)]) == 0
    kept = {"report.html", "scores.json", "portfolios.csv", "earlier-1"}
    assert {path.name for path in out.iterdir()} == {*kept, "sweep.json"}
    assert {path.name: path.read_bytes() for path in (out / "earlier-1").iterdir()} == old
    assert "earlier-1" in caplog.text
    backtest(out, tape, *QUICK)
    assert {path.name for path in out.iterdir()} == {*kept, *old, "earlier-2"}


def test_one_rival_in_doubt_is_singular(tmp_path, capsys):
    tape = write_tape(tmp_path / "t.csv", {"X": stormy(4600, every=110)})
    grid = ("--model", "rolling", "--detector", "default", "--alert-rate", "4/year", "--alert-rate", "4.01/year")
    assert main(["sweep", str(tape), *grid, "--processes", "1"]) == 0
    assert "and 1 is in doubt" in " ".join(capsys.readouterr().err.split())
