"""A watch list's events: one message for one event, with its driver."""

import json
import re
from datetime import UTC
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from streamer.cli.app import main
from streamer.common.errors import InputError
from streamer.common.times import DAY, MINUTE, iso_time
from streamer.daemon.scheduled.releases import coming_releases, release_lines
from streamer.files.schedules import read_schedule
from streamer.files.tapes.base.options import TapeOptions
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.schema.portfolios import ScheduledEvent
from tests.streamer.markets import batch, every, gathered, merged, pieces, run, run_tape

BARS, SHOCK = 288 * 12, 288 * 11 + 100
TIMES = every(5 * MINUTE, BARS)


def noise(names, seed=0):
    random = np.random.default_rng(seed)
    return {name: random.normal(0, 2e-4, BARS) for name in names}


def tape(moves):
    return merged(*(batch(TIMES, 100 * np.exp(each.cumsum()), name) for name, each in moves.items()))


def currencies(jump=0.004):
    own = noise(["GBP", "EUR", "AUD", "USD", "JPY"])
    own["GBP"][SHOCK] += jump
    return {base + quote: own[base] - own[quote] for base, quote in combinations(own, 2)}


def shares(**shocks):
    """A, B and C move together, and the others alone. A shock is a bar after SHOCK, and a size."""
    own = noise("ABCDEFGHI")
    for name in "ABC":
        own[name] = own[name] / 3 + own["I"]
    del own["I"]
    for name, (bar, size) in shocks.items():
        own[name][SHOCK + bar] += size
    return own


def told(moves, **settings):
    alerts = run(tape(moves), budget="2/day", **settings)[0].alerts
    return [a for a in alerts if TIMES[SHOCK] <= iso_time(a.time) < TIMES[SHOCK + 12] and a.kind == "volatility"]


def raised(moves, **settings):
    return [alert for alert in told(moves, **settings) if not alert.has_ended]


def test_a_jump_in_one_currency_is_one_event_on_its_first_bar():
    (event,) = raised(currencies())
    assert (event.driver, event.budget, iso_time(event.time)) == ("GBP", "2/day", TIMES[SHOCK])
    assert set(event.members) == {"GBPEUR", "GBPAUD", "GBPUSD", "GBPJPY"}
    assert event.message.startswith("The pound jumped 0.4")
    assert "against all 4 others" in event.message


@pytest.mark.parametrize(
    ("shocked", "tags", "driver"),
    [("ABCDEFGH", {}, "market"), ("F", {}, "F"), ("ABC", {"banks": ("A", "[BC]")}, "banks")],
)
def test_the_driver_is_named(shocked, tags, driver):
    (event,) = raised(shares(**dict.fromkeys(shocked, (0, -0.005))), tags=tags)
    assert (event.driver, set(event.members)) == (driver, set(shocked))


def test_a_learned_cluster_is_named_by_its_largest_member():
    (event,) = raised(shares(A=(0, 0.005), B=(0, 0.007), C=(0, 0.005)))
    assert (event.driver, event.members[0]) == ("B", "B")
    assert event.message.startswith("The cluster around B jumped")


def test_a_smaller_event_on_another_symbol_is_not_swallowed():
    events = raised(shares(D=(0, -0.02), F=(2, 0.004)))
    assert [(event.status, event.members) for event in events] == [("firing", ("D",)), ("firing", ("F",))]


def test_it_escalates_only_when_it_gets_much_larger():
    moves = shares(D=(0, -0.003))
    moves["D"][SHOCK + 2] -= 0.002
    moves["D"][SHOCK + 4] -= 0.02
    assert [(each.status, iso_time(each.time)) for each in raised(moves)] == [
        ("firing", TIMES[SHOCK]),
        ("escalated", TIMES[SHOCK + 4]),
    ]


def test_a_bad_print_is_withdrawn():
    moves = shares(D=(0, 0.3))
    moves["D"][SHOCK + 1] -= 0.3
    assert [each.status for each in told(moves) if each.symbol == "D"] == ["firing", "withdrawn"]


@pytest.mark.parametrize("settings", [{"always": ("GBPU*",)}, {"symbols": {"GBPUSD": {"move": "0.3%/5m"}}}])
def test_always_and_plain_rules_pass_the_budget(settings):
    assert sorted((alert.budget or alert.symbol) for alert in raised(currencies(), **settings)) == ["2/day", "GBPUSD"]


def test_a_release_is_named(tmp_path):
    (path := tmp_path / "calendar.csv").write_text(
        "Title;Country;Date;Impact\nCPI y/y;GBP;2024-01-19 08:18;High\nBank Holiday;JPY;2024-01-19 08:19;Holiday\n"
    )
    (release,) = read_schedule(path, TapeOptions())
    assert (release.name, release.symbols) == ("GBP CPI y/y", ("*GBP*", "*gbp*"))
    on_time = ScheduledEvent(int(TIMES[SHOCK]) - MINUTE, False, release.name, release.symbols)
    (event,) = raised(currencies(), schedule=(on_time,))
    assert event.message.endswith('This follows the scheduled event "GBP CPI y/y".')


@pytest.mark.parametrize("seed", range(3))
def test_neither_batches_nor_restarts_change_an_event(seed):
    moves = {
        name: each * (1 + 9 * (np.arange(BARS) % (300 + 7 * at) == 0))
        for at, (name, each) in enumerate(currencies().items())
    }
    whole, settings = tape(moves), Settings(budget="6/day")
    cuts = [*np.random.default_rng(seed).choice(len(whole), 12), (SHOCK * 10 + 1 + 3 * seed)]
    monitor, outputs = Monitor(settings), []
    for piece in pieces(whole, sorted(cuts)):
        outputs.append(monitor.process(piece))
        old, monitor = monitor, Monitor(settings)
        monitor.groups.restore(old.groups.save())
        for symbol in old.symbols:
            monitor.restore(symbol, old.save(symbol))
    expected = run(whole, budget="6/day")[0].alerts
    assert len(expected) > 20
    assert gathered([*outputs, monitor.finish()]).alerts == expected


def test_another_budget_leaves_the_stream_as_it_is():
    output = Monitor(Settings(), budgets=["default"]).process(whole := tape(currencies()))
    assert output.alerts == Monitor(Settings()).process(whole).alerts
    assert "GBP" in [event.driver for event in output.events]
    assert output.is_list


def test_a_budget_that_cannot_be_read_is_refused():
    with pytest.raises(InputError, match="a budget is a number"):
        Monitor(Settings(budget="two"))


def replayed(path, tmp_path, budget):
    assert main(["replay", str(path), "--budget", budget, "--out", str(tmp_path)]) == 0
    notices = map(json.loads, (tmp_path / "alerts.jsonl").read_text().splitlines())
    return [each for each in notices if each.get("budget") and each["status"] in ("firing", "escalated")]


def test_real_currencies_keep_to_the_budget_and_name_the_pound(data, tmp_path):
    events = replayed(data / "watchlists" / "currencies_2017H1.csv.gz", tmp_path, "2/day")
    assert 1.7 <= len(events) / 130 <= 2.3  # there are 130 weekdays
    # The exit poll of the British election came out at 21:00 UTC on 8 June.
    exit_poll = [each for each in events if 0 <= iso_time(each["time"]) - iso_time("2017-06-08T20:55Z") < DAY // 48]
    assert {each["driver"] for each in exit_poll} == {"GBP"}


@pytest.fixture
def why(tmp_path, capsys):
    moves = currencies()
    moves["EURJPY"][2000:2002] += 0.3, -0.3
    prices = np.column_stack([100 * np.exp(each.cumsum()) for each in moves.values()])
    lines = [f"{time // 10**9},{','.join(map(str, row))}" for time, row in zip(TIMES, prices, strict=True)]
    (path := tmp_path / "list.csv").write_text("\n".join([f"time,{','.join(moves)}", *lines]))

    def ask(symbol, bar, *flags):
        assert main(["why", str(path), "--symbol", symbol, "--at", str(TIMES[bar] // 10**9), "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    return ask


@pytest.mark.parametrize("flags", [(), ("--budget", "2/day")])
def test_why_gives_each_reason(why, flags):
    answer = why("GBPUSD", SHOCK, *flags)
    assert answer["alerted"]
    assert answer["move"] == pytest.approx(0.004, abs=1e-3)
    assert any(each["score"] >= each["threshold"] for each in answer["detectors"])
    for symbol, bar, words in [
        ("GBPUSD", SHOCK + 1, "folded into"),
        ("GBPUSD", SHOCK - 1, "under the threshold"),
        ("GBPUSD", 5, "warming up"),
    ]:
        answer = why(symbol, bar, *flags)
        assert (answer["alerted"], words in answer["reason"]) == (False, True), answer["reason"]
    assert "bad print" in why("EURJPY", 2000, *flags)["reason"]


ECB = Path(__file__).parents[3] / "replay_data" / "ecb_eur_fx.csv"


def test_the_scores_in_the_estimates_are_those_of_the_alerts(tmp_path):
    pd.read_csv(ECB, index_col=0).sort_index()["2007":"2012"].to_csv(path := tmp_path / "crisis.csv")
    assert main(["replay", str(path), "--symbol", "CHF", "--scores", "--out", str(tmp_path)]) == 0
    rows = pd.read_csv(tmp_path / "estimates.csv", index_col="time")
    alerts = [json.loads(line) for line in (tmp_path / "alerts.jsonl").read_text().splitlines()]
    scores = [(alert["time"], each) for alert in alerts for each in alert["detectors"] if each["name"] == "onset"]
    assert len(scores) > 5
    for time, score in scores:
        assert rows.loc[time, ["onset_score", "onset_threshold"]].tolist() == pytest.approx(
            [score["score"], score["threshold"]]
        )


@pytest.mark.parametrize(
    "command", [["backtest"], ["sweep", "--model", "auto", "--detector", "default", "--processes", "1"]]
)
def test_a_budget_is_scored_and_its_events_are_listed(tmp_path, command):
    moves = noise("ABCDE")
    for number, bar in enumerate(range(1500, BARS - 50, 150)):
        moves["ABCDE"[number % 5]][bar] += 0.004
    frame = pd.DataFrame({name: 100 * np.exp(each.cumsum()) for name, each in moves.items()}, pd.to_datetime(TIMES))
    frame.to_csv(path := tmp_path / "list.csv", index_label="time")
    assert main([*command, str(path), "--budget", "2/day", "--out", str(tmp_path / "out")]) == 0
    (scores,) = json.loads((tmp_path / "out" / "scores.json").read_text())["watch_lists"]
    assert scores["allowed"] == pytest.approx(2 * (BARS - 500) / 288, abs=0.1)
    assert (scores["volmon"]["messages"], scores["volmon"]["caught"], scores["rule"]["caught"]) == (13, 1, 1)
    assert scores["events"][-1]["message"] in (tmp_path / "out" / "report.html").read_text()


def test_the_digest_lists_a_coming_release_with_its_usual_size():
    past, due = int(TIMES[SHOCK]) - MINUTE, int(TIMES[-1]) + 60 * MINUTE
    news = [
        (past, "CPI", "*GBP*"),
        (due, "CPI", "*GBP*"),
        (due, "Vote", "*JPY*"),
        (due, "Jobs", "*CAD*"),
        (due + DAY, "CPI", "*GBP*"),
    ]
    _, monitor = run(
        tape(currencies(0.01)), schedule=tuple(ScheduledEvent(at, False, name, (glob,)) for at, name, glob in news)
    )
    known, unknown = release_lines(coming_releases(monitor, int(TIMES[-1])), UTC)
    # A pair's ordinary day is 0.02% * sqrt(2 * 288), so a jump of 1% is twice that.
    times = float(re.search(r"CPI, usually (.*) times an ordinary day's move in GBP", known)[1])
    assert times == pytest.approx(2, abs=0.5)
    assert unknown.endswith("Vote, of no known size.")


def test_the_francs_leap_is_its_own_though_the_others_moved_too():
    output, _ = run_tape(ECB, budget="12/year")
    assert [each.driver for each in output.alerts if each.time == "2015-01-15" and each.move] == ["CHF"]
