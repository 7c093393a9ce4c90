import json
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest
from playwright.async_api import expect

from streamer.cli.app import main
from streamer.research.risk.scoring import score_book, traffic_light
from streamer.schema.formats import FORECAST, RISK
from streamer.schema.risk import RiskSummary, SymbolForecast

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("risk")
    rates = pd.read_csv("replay_data/ecb_eur_fx.csv", index_col=0).loc["2013":"2016", ["USD", "GBP", "CHF"]]
    rates.to_csv(folder / "rates.csv")
    (folder / "book.csv").write_text("symbol,value\nUSD,1000000\nCHF,500000\nGBP,-400000\n<i>,1\n")
    assert volmon(folder, "risk", "--positions", folder / "book.csv", "--horizon", "10d", "--out", folder / "out") == 0
    return folder


def volmon(folder, command, *flags):
    return main([command, str(folder / "rates.csv"), *map(str, flags)])


def test_the_files_of_risk_agree_with_each_other_and_with_the_prices(folder):
    rows, summary = pd.read_csv(folder / "out/risk.csv"), json.loads((folder / "out/risk.json").read_text())
    profits = pd.read_csv(folder / "rates.csv", index_col=0).pct_change() @ [1e6, -4e5, 5e5]
    assert list(rows) == ["time", "value", "pnl", "value_at_risk", "expected_shortfall"]
    assert rows.set_index("time").pnl[30:].to_dict() == pytest.approx(profits[31:].to_dict())
    assert sum(each["value_at_risk"] for each in summary["positions"]) == pytest.approx(rows.value_at_risk.iloc[-1])
    assert [day["time"] for day in summary["worst_days"]] == profits.nsmallest(10).index.tolist()
    scored = (rows.pnl < -rows.value_at_risk.shift())[-summary["backtest"]["bars"] :]
    assert summary["backtest"]["models"]["volmon"]["breaches"] == scored.sum()
    assert summary["unpriced"] == ["<i>"]


async def test_the_report_draws_and_keeps_names_as_text(folder, page):
    await page.goto((folder / "out/report.html").as_uri())
    await expect(page.locator("header")).to_contain_text("a forecast: <i>.", timeout=10_000)
    await expect(page.locator("#chart canvas")).to_be_visible()
    await expect(page.locator("main")).to_contain_text("RiskMetrics")


def test_a_book_with_no_price_is_refused_with_a_hint(folder, capsys):
    (folder / "wrong.csv").write_text("symbol,units\nUDS,1\n")
    assert volmon(folder, "risk", "--positions", folder / "wrong.csv") == 2
    assert "for want of UDS; did you mean 'USD'?" in capsys.readouterr().err


def test_a_back_test_scores_the_book_of_a_group(folder, capsys):
    flags = "--group", "g", "--weight", "USD=0.7", "--weight", "GBP=0.3", "--confidence", "95%", "--model", "ewma"
    assert volmon(folder, "backtest", *flags, "--out", folder / "test") == 0
    book = json.loads((folder / "test/scores.json").read_text())["books"]["g"]
    returns = np.log(pd.read_csv(folder / "rates.csv", index_col=0)).diff()[1:] @ [0.7, 0.3, 0]
    limits = pd.read_csv(folder / "test/groups.csv", index_col=0).value_at_risk.shift()
    assert book["models"]["volmon"]["breaches"] == (returns < -limits)[-book["bars"] :].sum()
    assert "The 95% value at risk was passed" in " ".join(capsys.readouterr().out.split())


def test_forecast_gives_the_rows_own_figures_and_a_cone_of_the_past(folder, capsys):
    flags = "--symbol", "USD", "--horizon", "1d", "--horizon", "21d"
    assert volmon(folder, "replay", *flags, "--out", folder / "usd") == 0
    capsys.readouterr()
    assert volmon(folder, "forecast", *flags, "--json") == 0
    [found], rows = json.loads(capsys.readouterr().out)["symbols"], pd.read_csv(folder / "usd/estimates.csv")
    day, month = found["horizons"]
    assert (day["value_at_risk"], month["variance"]) == pytest.approx(
        rows[["value_at_risk", "variance_21d"]].iloc[-1].tolist()
    )
    assert found["percentile"] == pytest.approx(rows.volatility.rank(pct=True).iloc[-1])
    realised = np.sqrt(252 * (rows["return"] ** 2).rolling(21).mean())
    assert list(month["cone"].values()) == pytest.approx(realised.quantile([0, 0.1, 0.5, 0.9, 1]).tolist())
    assert volmon(folder, "forecast", "--symbol", "CHF") == 0
    assert "Term structure, with losses at 99%" in capsys.readouterr().out


def test_the_basel_zones_are_those_of_the_accord():
    assert [traffic_light(count, 250, 0.01) for count in (0, 4, 5, 9, 10)] == ["green"] * 2 + ["yellow"] * 2 + ["red"]


@pytest.mark.parametrize(("shortfall", "sound"), [(3.69, True), (3.0, False)])
def test_the_test_of_expected_shortfall_tells_a_true_one_from_one_that_is_too_low(shortfall, sound):
    pnl = np.random.default_rng(1).standard_t(4, 10_000) / 2**0.5
    score = score_book(np.column_stack(np.broadcast_arrays(pnl, 1, 2.65, shortfall)), 0.01).models["volmon"]
    assert (score.kupiec > 0.05, score.shortfall_test > 0.05) == (True, sound)


def test_the_first_version_of_each_format_opens():
    assert RISK.read(msgspec.json.decode((HERE / "risk-v1.json").read_bytes()), RiskSummary).value_at_risk > 0
    [symbol] = msgspec.json.decode((HERE / "forecast-v1.json").read_bytes())["symbols"]
    assert FORECAST.read(symbol, SymbolForecast).horizons


@pytest.mark.parametrize(
    ("command", "flag"), [("forecast", "--positions"), ("forecast", "--above"), ("risk", "--move")]
)
def test_a_flag_that_could_change_nothing_is_refused(folder, command, flag, capsys):
    assert volmon(folder, command, flag, "1") == 2
    assert f"No such option: {flag}" in capsys.readouterr().err


@pytest.mark.parametrize(("horizon", "is_above"), [("", False), ('limit_horizon = "10d"', True)])
def test_a_misspelt_position_and_a_limit_that_is_passed_are_pointed_out(folder, horizon, is_above, caplog, capsys):
    positions = 'positions = [{symbol = "USD", value = 1e6}, {symbol = "gbp", value = 1}]'
    (path := folder / "limit.toml").write_text(f"[portfolios.desk]\n{positions}\nvar_limit = 25000\n{horizon}")
    assert volmon(folder, "risk", "--config", path, "--horizon", "1d", "--horizon", "10d") == 0
    assert "The tapes have no 'gbp'; did you mean 'GBP'?" in caplog.messages
    assert ("is above the limit of 25,000" in caplog.text) == is_above
    assert [line.split("  ")[0] for line in capsys.readouterr().out.splitlines()[5:7]] == ["next 1d", "10d"]


def test_a_position_that_symbol_leaves_out_is_not_blamed_on_the_tape(folder, caplog):
    assert volmon(folder, "risk", "--positions", folder / "book.csv", "--symbol", "USD") == 0
    assert "The position in 'GBP' has no price, since --symbol leaves it out." in caplog.messages
    assert "The tapes have no" not in caplog.text


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_replay_says_what_share_of_the_gross_is_priced(folder, kind, capsys):
    (book := folder / "part.csv").write_text("symbol,value\nUSD,300\nZZ,-100\n")
    assert (
        volmon(folder, "replay", "--positions", book, "--model", "ewma", "--format", kind, "--out", folder / kind) == 0
    )
    rows = getattr(pd, f"read_{kind}")(folder / kind / f"portfolios.{kind}")
    assert rows.iloc[-1, -2:].to_dict() == {"unpriced": "ZZ", "priced_share": 0.75}
    for text in capsys.readouterr().out, (folder / kind / "alerts.jsonl").read_text():
        assert "75% of the gross is priced." in text
