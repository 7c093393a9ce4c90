"""Each research function, given frames and objects, equals its command, given files and flags."""

import json
import math
import tomllib
from datetime import date
from pathlib import Path
from typing import get_type_hints

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from statsmodels.api import OLS

import filters
import volmon
from detectors import StormScale
from streamer.cli.app import main
from volmon import testing

RATES = pd.read_csv(Path(__file__).parents[2] / "replay_data" / "ecb_eur_fx.csv", index_col=0, parse_dates=True)
PRICES = RATES.loc["2012":"2016", ["USD", "GBP", "JPY"]]
BOOK = pd.DataFrame({"symbol": ["USD", "GBP"], "units": [1_000_000, -1.234]})
EVENTS = pd.DataFrame({"date": pd.to_datetime(["2015-08-24", "2016-06-24"]), "symbol": ["USD", "GBP"]})


class Fading(volmon.VarianceModel):
    name = "fading"

    def __init__(self, *, step, decay=0.94):
        super().__init__(step=step, decay=decay)
        self.decay = decay

    def observe(self, bar):
        square = bar.close**2
        self.state["variance"] = self.decay * self.state.get("variance", square) + (1 - self.decay) * square
        return self.state["variance"]


class Volume(volmon.Detector):
    name = "volume"

    def strength(self, recent):
        return recent.bar.volume


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command on the prices as a file, and return what it printed."""
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    BOOK.to_csv("book.csv", index=False)
    EVENTS.to_csv("events.csv", index=False)

    def run(line):
        name, *flags = line.split()
        assert main([name, "prices.csv", *flags]) == 0
        return capsys.readouterr().out

    return run


def as_json(value):
    if isinstance(value, pd.DataFrame):
        value = value.astype(dict.fromkeys(value.select_dtypes("datetime"), str)).to_dict("records")
    return json.loads(json.dumps(value), parse_constant=lambda _: None)


def assert_has_fields(result, document, but=()):
    assert document.keys() - {"warnings"} <= get_type_hints(type(result)).keys()
    for name in document.keys() - set(but):
        assert as_json(getattr(result, name)) == document[name], name


def assert_same_table(frame, path):
    written = pd.read_csv(path, parse_dates=["time"], engine="pyarrow")  # This engine reads every digit.
    pd.testing.assert_frame_equal(frame, written, check_dtype=False, check_exact=True)


def assert_shows_itself(result, report=None):
    result.to_html("own.html")
    page = Path("own.html").read_text(encoding="utf-8")
    assert page == Path(report).read_text(encoding="utf-8") if report else repr(result).splitlines()[0] in page
    assert result._repr_html_().startswith("<pre>")


def test_risk(command):
    flags = "--horizon 5d --var-limit 100 --shock GBP=-10% --window vote=2016-06-23..2016-06-27 --add JPY=500"
    printed = command(f"risk --positions book.csv --as-of 2016-09-30 --out out {flags}")
    stress = {"GBP=-10%": {"shocks": {"GBP": "-10%"}}, "vote": {"start": date(2016, 6, 23), "end": "2016-06-27"}}
    keywords = {"horizons": [5], "var_limit": 100, "stress": stress, "add": {"JPY": 500}}
    result = volmon.risk(PRICES, BOOK, as_of=pd.Timestamp("2016-09-30"), **keywords)
    assert_has_fields(result, json.loads(Path("out/risk.json").read_text()))
    assert_same_table(result.history, "out/risk.csv")
    assert result.alerts["message"].tolist() == pd.read_json("out/alerts.jsonl", lines=True)["message"].tolist()
    assert printed.startswith(repr(result)) and result.has_breach
    assert_shows_itself(result, "out/report.html")
    assert [bar.get_width() for bar in result.plot().axes[1].patches] == result.stress["pnl"].tolist()


def test_each_confidence_equals_a_run_at_that_level_alone(command):
    alone = json.loads(command("risk --positions book.csv --confidence 97.5% --horizon 5d --json"))
    keywords = {"positions": BOOK, "confidence": [0.99, "97.5%"], "horizons": 5}
    levels = volmon.risk(PRICES, **keywords).levels.set_index(["confidence", "horizon"])["value_at_risk"]
    assert levels[0.975].tolist() == [alone["value_at_risk"], alone["horizons"][0]["value_at_risk"]]
    assert levels[0.99, "next bar"] > alone["value_at_risk"]
    both, lower = volmon.replay(PRICES, **keywords), volmon.replay(PRICES, **keywords | {"confidence": 0.975})
    np.testing.assert_array_equal(both.estimates["value_at_risk_5d_97.5"], lower.estimates["value_at_risk_5d"])
    np.testing.assert_array_equal(both.portfolios["expected_shortfall_97.5"], lower.portfolios["expected_shortfall"])


@pytest.mark.parametrize("book", [BOOK.set_index("symbol")["units"], pl.from_pandas(BOOK), [BOOK[:1], BOOK[1:]]])
def test_positions_in_other_shapes(book):
    held = volmon.risk(PRICES, book).positions.set_index("symbol")["value"]
    assert held.to_dict() == pytest.approx((PRICES.iloc[-1] * BOOK.set_index("symbol")["units"]).dropna().to_dict())


def test_forecast(command):
    symbols = json.loads(command("forecast --json"))["symbols"]
    result = volmon.forecast(PRICES)
    horizons = pd.json_normalize([ahead for each in symbols for ahead in each.pop("horizons")], sep="_")
    assert as_json(result.symbols) == symbols
    assert as_json(result.horizons.drop(columns=["symbol", "confidence"])) == as_json(horizons)
    assert command("forecast") == f"{result}\n"
    assert_shows_itself(result)
    drawn = result.plot("GBP").axes[0].lines[-1].get_ydata()
    assert list(drawn) == result.horizons.query("symbol == 'GBP'")["volatility"].tolist()


def test_why(command):
    flags = "--symbol GBP --at 2016-06-24 --budget 1/month"
    result = volmon.why(PRICES, symbol="GBP", at=date(2016, 6, 24), budget="1/month")
    document = json.loads(command(f"why {flags} --json"))
    assert_has_fields(result, document, but=["notices"])
    assert result.alerted and result.notices["message"].tolist() == [each["message"] for each in document["notices"]]
    assert command(f"why {flags}") == f"{result}\n"
    assert_shows_itself(result)
    assert len(result.plot().axes[0].patches) == len(document["detectors"])


def test_sweep(command):
    flags = "--model auto --model ewma:decay=0.97 --detector onset+kl --detector onset --alert-rate 4/year"
    printed = command(f"sweep {flags} --test-from 2015-06-01 --processes 1 --out out")
    models, detectors = ["auto", (filters.Ewma, {"decay": 0.97})], [["onset", "kl"], "onset"]
    result = volmon.sweep(PRICES, model=models, detectors=detectors, alert_rate="4/year", test_from=date(2015, 6, 1))
    document = json.loads(Path("out/sweep.json").read_text())
    assert_has_fields(result, document, but=["candidates"])
    assert as_json(result.candidates) == as_json(pd.json_normalize(document["candidates"], sep="_"))
    assert result.scores == json.loads(Path("out/scores.json").read_text())
    assert result.configuration == printed and tomllib.loads(printed).items() >= result.winner.items()
    assert_shows_itself(result, "out/report.html")
    assert len(result.plot().axes[0].get_yticks()) == len(result.candidates) == 3


def test_a_backtest_takes_frames_of_events_and_news(command):
    news = pd.DataFrame({"symbols": ["GBP;USD"], "name": ["vote, in or out"]}, pd.to_datetime(["2016-06-24"]))
    Path("news.csv").write_text('time,symbols,name\n2016-06-24,GBP USD,"vote, in or out"\n')
    command("backtest --events events.csv --schedule news.csv --out out")
    result = volmon.backtest(PRICES, events=EVENTS, schedule=news)
    assert result.scores == json.loads(Path("out/scores.json").read_text())
    assert [event["symbol"] for event in result.scores["events"]] == ["USD", "GBP"]
    assert_same_table(result.estimates, "out/estimates.csv")
    messages = pd.read_json("out/alerts.jsonl", lines=True)["message"].tolist()
    assert result.alerts["message"].tolist() == messages and "vote, in or out" in "".join(messages)
    listed = volmon.backtest(PRICES["GBP"], events=["2016-06-24"]).scores["events"]
    assert [event["verdict"] for event in listed] == ["caught"]


def test_actions_are_a_frame_too(command):
    unadjusted = PRICES.assign(GBP=PRICES["GBP"].mask(PRICES.index >= "2016-03-01", PRICES["GBP"] / 1.125))
    unadjusted.to_csv("prices.csv")
    Path("actions.csv").write_text("2016-03-01,GBP,split,1.125\n")
    command("replay --actions actions.csv --out out")
    actions = pd.DataFrame({"symbol": ["GBP"], "kind": ["split"], "size": [1.125]}, pd.to_datetime(["2016-03-01"]))
    estimates = volmon.replay(unadjusted, actions=actions).estimates
    assert_same_table(estimates, "out/estimates.csv")
    moved = estimates.set_index(["time", "symbol"])["return"]["2016-03-01", "GBP"]
    assert moved == pytest.approx(np.log(PRICES["GBP"]).diff()["2016-03-01"])


def test_your_own_model_goes_wherever_a_name_does():
    testing.check_model(Fading)
    own = {"model": Fading, "parameters": {"decay": 0.9}}
    expected = (np.log(PRICES["USD"]).diff() ** 2).ewm(alpha=0.1, adjust=False).mean().iloc[-1]
    assert volmon.backtest(PRICES["USD"], **own).estimates["next_variance"].iloc[-1] == pytest.approx(expected, rel=0.1)
    volatility = pytest.approx(math.sqrt(255 * expected), rel=0.02)
    assert volmon.forecast(PRICES["USD"], **own).symbols["volatility"].item() == volatility
    assert volmon.why(PRICES, symbol="USD", at="2017-01-01", symbols={"USD": own}).volatility == volatility
    assert volmon.risk(PRICES, BOOK, **own).volatility / (1e6 * PRICES["USD"].iloc[-1]) == volatility
    swept = volmon.sweep(PRICES, model=[Fading, "auto"], detectors="onset", alert_rate="4/year")
    assert set(swept.candidates["model"]) == {"fading", "auto"}


def test_where_an_object_cannot_go_the_error_says_so(tmp_path):
    monitor = volmon.Monitor(model=Fading)
    monitor.push_many("USD", PRICES.index, PRICES["USD"])
    monitor.save(path := tmp_path / "saved")
    assert volmon.Monitor.load(path, model=Fading)["USD"].volatility == monitor["USD"].volatility
    for call, sentence in [
        (lambda: volmon.Monitor.load(path), "holds no code, so the class of fading must be given again in model"),
        (lambda: volmon.sweep(PRICES, model=Fading, processes=2), "cannot go to another process"),
        (lambda: volmon.Monitor(model=Fading(step=1)), "as its class.*model=Fading"),
        (lambda: volmon.Monitor(model=OLS), "a name or a subclass"),
        (lambda: volmon.Monitor(model=type("Mine", (filters.Gjr,), {})), "already a model called 'gjr'"),
    ]:
        with pytest.raises(volmon.InputError, match=sentence):
            call()


def test_a_detector_sees_each_bar_and_its_scores_are_estimates():
    seen = []

    class Looking(Volume):
        def strength(self, recent):
            seen.append(recent.bar)
            return super().strength(recent)

    close = PRICES["USD"][:200]
    bars = pd.DataFrame({"close": close, "open": close * 1.001, "high": close * 1.005, "low": close * 0.995})
    bars["volume"] = np.arange(200.0)
    estimates = volmon.replay({"USD": bars}, detectors=Looking(), thresholds={"volume": 150}).estimates
    assert len(seen) > 100 and seen == [("USD", *row) for row in bars.itertuples()][-len(seen) :]
    assert estimates["volume_score"].dropna().tolist() == [bar.volume for bar in seen]
    assert set(estimates["volume_threshold"].dropna()) == {150}


@pytest.mark.parametrize("storm_scale", [None, (0.5, 2.0, 1.0, 0.2)])
def test_a_built_bar_has_the_volume_of_its_trades_across_a_restart(storm_scale, tmp_path):
    seen = {}

    class Looking(Volume):
        def strength(self, recent):
            seen[recent.bar.time] = recent.bar.volume
            return 0.0

    Looking.storm_scale = storm_scale and StormScale(*storm_scale)
    random, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=3000, freq="7s", tz="UTC")
    trades = pd.DataFrame({"time": times, "price": 100 * np.exp(random.normal(0, 2e-4, 3000).cumsum())})
    trades = trades.assign(volume=random.integers(1, 100, 3000), id=trades.index)
    monitor = volmon.Monitor(bar="1m", detectors=Looking())
    monitor.push_many("A", **trades[:2504])
    monitor.save(tmp_path / "saved")
    monitor = volmon.Monitor.load(tmp_path / "saved", detectors=Looking())
    for trade in trades[2500:].to_dict("records"):  # The first four are sent again, and must not count twice.
        monitor.push("A", **trade)
    expected = trades.resample("1min", on="time", label="right")["volume"].sum()
    assert len(seen) > 100 and seen == expected[list(seen)].to_dict()


def test_the_scores_equal_the_commands_and_the_explanations(command):
    command("replay --scores --out out")
    estimates = volmon.replay(PRICES, scores=True).estimates
    assert_same_table(estimates, "out/estimates.csv")
    row = estimates.set_index(["time", "symbol"]).loc["2016-06-24", "GBP"]
    readings = volmon.why(PRICES, symbol="GBP", at="2016-06-24").detectors.to_numpy().tolist()
    assert readings and readings == [[name, row[f"{name}_score"], row[f"{name}_threshold"]] for name, *_ in readings]


def test_an_outside_forecast_gets_the_losses_and_the_test_that_other_libraries_give(tmp_path):
    returns = np.log(PRICES["USD"]).diff()
    outside = (returns**2).rolling(60).mean()["2014":]
    test = volmon.backtest(PRICES["USD"], forecasts={"<quarter>": outside.rename("variance").to_frame()})
    ours = test.estimates.set_index("time")["next_variance"]
    theirs, own = ((returns**2 / each.shift() + np.log(each.shift())).dropna() for each in (outside, ours))
    gains = (theirs - own).dropna()
    lags = {"maxlags": round(len(gains) ** (1 / 3))}
    row = test.forecasts.loc["<quarter>"]
    assert row["bars"] == len(gains) and row["qlike"] == pytest.approx(theirs.mean())
    assert row["qlike_gain"] == pytest.approx(gains.mean())
    fitted = OLS(gains, np.ones(len(gains))).fit(cov_type="HAC", cov_kwds=lags, use_t=True)
    assert row["qlike_p_value"] == pytest.approx(fitted.pvalues.item())
    densities = stats.norm.logpdf(returns[theirs.index], scale=np.sqrt(outside.shift()[theirs.index]))
    assert row["log_score"] == pytest.approx(densities.mean())
    assert "<quarter>" in repr(test) and not test.warnings
    test.to_html(tmp_path / "report.html")
    assert "&lt;quarter&gt;" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_outside_forecast_in_other_units_or_a_bar_out_of_place_is_noticed():
    prices = PRICES[["USD", "GBP"]]
    sound = (np.log(prices).diff() ** 2).ewm(alpha=0.06, min_periods=20).mean()
    for wrong, sentence in (sound * 1e4, "10,000"), (np.sqrt(sound), "not a volatility"), (sound[:0], "no rows"):
        with pytest.raises(volmon.InputError, match=sentence):
            volmon.backtest(prices, forecasts={"mine": wrong})
    forecasts = {"sound": sound, "late": sound.shift()["USD"], "early": sound.shift(-1)}
    warnings = "\n".join(volmon.backtest(prices, forecasts=forecasts).warnings)
    assert "'late' of USD seems a bar late" in warnings and "late does not forecast GBP" in warnings
    assert "'early' of GBP seems to know" in warnings and "sound" not in warnings
