import json
import runpy

import numpy as np
import pandas as pd
import pytest

from streamer.cli.app import main
from streamer.common.times import DAY, HOUR, MINUTE, SECOND, format_time, iso_time
from tests.streamer.markets import MONDAY, every, walk
from tests.streamer.research.backtest.tapes import QUICK, backtest, write_tape

MEASURES = ("caught", "worst", "to_come", "followed", "trivial")
STORM_DAYS = (7, 11)  # of a tape of 13 days, whose second half is scored


def stormy_days(days, length, storm_days=STORM_DAYS, seed=0):
    """The ends of the bars, and prices that slide fast from noon to one on each of `storm_days`."""
    times = every(length, days * DAY // length, MONDAY + length)
    day, clock = np.divmod(times - 1 - MONDAY, DAY)
    wild = np.isin(day, storm_days) & (clock >= 12 * HOUR) & (clock < 12 * HOUR + max(HOUR, length))
    sigma = 0.003 * np.sqrt(length / HOUR)
    returns = np.diff(np.log(walk(len(times) + 1, sigma, seed)))
    return times, 100 * np.exp(np.cumsum(returns - wild * 0.06 * min(length / HOUR, 1) * max(length / HOUR, 1) ** 0.5))


def storms_of(folder, times, prices, *flags):
    return backtest(folder, write_tape(folder / "t.csv", {"X": prices}, times), *QUICK, *flags)["storms"]


def assert_found_and_caught(storms):
    ends = sorted(iso_time(storm["end"]) for storm in storms["largest"])
    assert [(end - MONDAY) // DAY for end in ends] == list(STORM_DAYS)
    assert all(12 * HOUR < end % DAY <= 16 * HOUR for end in ends)
    assert storms["volmon"]["caught"]["value"] == 1


def assert_agrees_with_the_judge(data, tape, out, *flags):
    judge, ours = runpy.run_path(str(data.parent / "yardsticks" / "judge_intraday.py")), backtest(out, tape, *flags)
    market, storms = judge["Market"](tape), ours["storms"]
    sent = pd.DataFrame(map(json.loads, (out / "alerts.jsonl").read_text().splitlines()))
    sent = sent[(sent.kind == "volatility") & sent.status.isin(["firing", "escalated"])]
    theirs = judge["judge"](market, None, sent.assign(time=pd.to_datetime(sent.time).dt.tz_localize(None)), False)

    assert [iso_time(storm["end"]) for storm in storms["largest"]] == [market.times[at].value for at in market.storms]
    assert [storm["size"] for storm in storms["largest"]] == pytest.approx(market.size_before[market.storms])
    figures = {name: storms["volmon"][name]["value"] for name in MEASURES} | {"per_day": storms["volmon"]["per_day"]}
    assert figures | {name: storms[name] for name in ("critical", "critical_followed")} == pytest.approx(
        theirs["volmon"]
    )
    for name, rule in storms["rules"].items():  # the judge's search for a threshold can end one notice higher
        extra = round(theirs[name]["per_day"] * market.days) - rule["notices"]
        assert extra in (0, 1)
        for measure, cases in zip(MEASURES, [rule["storms"], 1, rule["storms"], *[rule["scored"]] * 2], strict=True):
            assert rule[measure]["value"] == pytest.approx(theirs[name][measure], abs=extra / cases + 1e-9)


def test_it_agrees_with_the_outside_judge_on_a_share(data, tmp_path):
    tape = tmp_path / "AAPL.csv"
    pd.read_csv(data / "judged_intraday" / "AAPL.csv.gz", nrows=5000).to_csv(tape, index=False)
    assert_agrees_with_the_judge(data, tape, tmp_path / "out", *QUICK)


def test_it_agrees_with_the_outside_judge_on_a_made_up_tape(data, tmp_path):
    times, prices = stormy_days(45, 2 * MINUTE, (22, 30, 31, 40))
    pd.DataFrame({"time": pd.to_datetime(times), "close": prices}).to_csv(tmp_path / "t.csv", index=False)
    assert_agrees_with_the_judge(data, tmp_path / "t.csv", tmp_path / "out", *QUICK)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("length", "bar"), [(30 * SECOND, ()), (5 * MINUTE, ()), (MINUTE, ("--bar", "1h"))])
def test_planted_storms_are_found_on_any_bars(tmp_path, capsys, length, bar):
    storms = storms_of(tmp_path, *stormy_days(13, length), *bar)
    assert_found_and_caught(storms)
    assert storms["days"] == pytest.approx(6.5, abs=0.1)
    said = " ".join(capsys.readouterr().out.split())
    assert said.startswith("It caught 2 of 2 storms") and "too little to tell" in said
    assert storms["largest"][0]["said"][-1]["message"] in said
    assert "F1" not in said


def test_a_bar_of_several_hours_counts_as_an_hour(tmp_path):
    times, prices = stormy_days(60, 4 * HOUR, (41,))
    largest = storms_of(tmp_path, times, prices)["largest"][0]
    assert (largest["start"], largest["end"]) == tuple(format_time(MONDAY + 41 * DAY + h * HOUR) for h in (12, 16))


def test_an_hour_stays_an_hour_when_bars_are_missing(tmp_path):
    times, prices = stormy_days(13, MINUTE)
    kept = np.random.default_rng(1).random(len(times)) < 0.6
    storms = storms_of(tmp_path, times[kept], prices[kept], "--bar", "1m")
    assert_found_and_caught(storms)
    assert {iso_time(storm["end"]) - iso_time(storm["start"]) for storm in storms["largest"]} == {HOUR}


def test_a_split_a_bad_print_and_an_outage_are_no_storms(tmp_path):
    times, prices = stormy_days(13, 5 * MINUTE)
    prices[times >= MONDAY + 8 * DAY] /= 4
    prices[times == MONDAY + 9 * DAY] *= 1.17
    prices[times > MONDAY + 10 * DAY + 10 * HOUR] *= 1.04
    kept = (times <= MONDAY + 10 * DAY) | (times > MONDAY + 10 * DAY + 22 * HOUR)
    storms = storms_of(tmp_path, times[kept], prices[kept], "--split", "2024-01-16=4")
    assert_found_and_caught(storms)
    fooled = [notice["verdict"] for notice in storms["notices"] if notice["time"] == format_time(MONDAY + 9 * DAY)]
    assert fooled == ["withdrawn"]


def test_a_storm_that_drew_no_notice_is_listed_as_such(tmp_path, capsys):
    storms = storms_of(tmp_path, *stormy_days(13, 5 * MINUTE), "--detector", "level", "--move", "90%/15m")
    assert [storm["said"] for storm in storms["largest"]] == [[], []]
    assert storms["volmon"]["score"]["value"] == 0
    assert capsys.readouterr().out.count("Nothing was said.") == 2


def test_a_group_is_scored_for_each_member(tmp_path):
    times, market = stormy_days(13, 15 * MINUTE)
    prices = {name: market * walk(len(times), 0.0004, seed) for seed, name in enumerate("ABC", 1)}
    storms = backtest(tmp_path, write_tape(tmp_path / "t.csv", prices, times), *QUICK, "--group", "all")["storms"]
    assert {name: own["caught"]["value"] for name, own in storms["symbols"].items()} == dict.fromkeys("ABC", 1)
    assert storms["volmon"]["storms"] == 6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("length", "prices", "words"),
    [
        (SECOND, walk(3), "Too short"),
        (SECOND, walk(4000, 1e-4), "Too short"),
        (5 * MINUTE, walk(1000, 1e-3), "takes 6 days"),
        (HOUR, np.full(400, 5.0), "Too short"),
    ],
)
def test_it_says_when_there_is_too_little(tmp_path, capsys, length, prices, words):
    assert not storms_of(tmp_path, every(length, len(prices)), prices)["enough"]
    said = capsys.readouterr().out
    assert words in said and "nan" not in said


def test_the_next_hours_forecast_has_the_loss_that_theory_gives(tmp_path):
    """Twelve squared normal returns against their true variance: log(6) - digamma(6) = 0.086."""
    hour = storms_of(tmp_path, *stormy_days(40, 5 * MINUTE, ()))["next_hour"]
    assert 0.075 < hour["qlike"]["volmon"] < 0.11
    assert hour["gain_over"]["last_hour"]["low"] > 0


def test_a_sweep_chooses_by_the_storm_score(tmp_path, capsys):
    times, prices = stormy_days(50, 15 * MINUTE, (22, 27, 33, 38, 44))
    tape = write_tape(tmp_path / "t.csv", {"X": prices}, times)
    assert main(["sweep", str(tape), "--processes", "1", "--out", str(tmp_path)]) == 0
    candidates = json.loads((tmp_path / "sweep.json").read_text())["candidates"]
    assert {each["detectors"] for each in candidates} == {
        "default",
        "storm",
        "surge",
        "swing",
        "hypothesis",
        "fisher",
        "kl",
    }
    earlier = [each["storms"]["earlier"]["score"]["value"] for each in candidates]
    assert earlier == sorted(earlier, reverse=True) and earlier[0] > earlier[-1]
    assert candidates[0]["storms"]["later"] == json.loads((tmp_path / "scores.json").read_text())["storms"]["volmon"]
    assert "best storm score" in " ".join(capsys.readouterr().err.split())


async def test_the_report_leads_with_the_storms(tmp_path, page):
    times, prices = stormy_days(13, 5 * MINUTE)
    storms = backtest(tmp_path, write_tape(tmp_path / "t.csv", {"<img src=x>": prices}, times), *QUICK)["storms"]
    await page.goto((tmp_path / "report.html").as_uri())
    assert "2 of 2 storms" in await page.inner_text("h1")
    assert storms["largest"][0]["said"][0]["message"] in await page.inner_text("#storms tbody tr")
    assert await page.locator("img").count() == 0
    assert "Normal" in await page.inner_text("#volatility")
    assert "Precision" not in await page.inner_text("main")
    await page.click("#storms tbody tr")
    await page.locator("#price .u-over").hover()
    shown = await page.locator("#price .u-value").first.inner_text()
    assert abs(iso_time(shown) - iso_time(storms["largest"][0]["end"])) <= 15 * MINUTE


async def test_with_events_the_largest_hours_are_still_listed_and_a_bad_print_is_marked(tmp_path, page, capsys):
    times, prices = stormy_days(13, 5 * MINUTE)
    prices[-100] *= 1.03
    label = "The central bank unexpectedly raises its interest rate"
    (events := tmp_path / "events.csv").write_text(f"{format_time(int(times[-200]))},{label}\n")
    scores = backtest(tmp_path, write_tape(tmp_path / "t.csv", {"X": prices}, times), *QUICK, "--events", events)
    assert "The largest hours" in capsys.readouterr().out
    await page.goto((tmp_path / "report.html").as_uri())
    assert await page.locator("#storms tbody tr").count() == len(scores["storms"]["largest"]) > 0
    assert "The central bank…" in await page.inner_text("#findings") and label in await page.inner_text("#events")
    [withdrawn] = [each for each in scores["outcomes"] if each["withdrawn"]]
    assert f"Withdrawn, as a bad print: {withdrawn['message']}" in await page.inner_text("#list")
