"""`volmon risk` on books of futures, currencies and options, with stress tests and limits."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from playwright.async_api import expect

from benchmarks import option_books
from streamer.cli.app import main

BOOKS = Path(__file__).parent / "books"
PRICES = pd.read_csv(BOOKS / "prices.csv", index_col=0)
LAST = PRICES.iloc[-1]
FIGURES = "value", "gross", "value_at_risk", "expected_shortfall", "volatility"
SHARES = "symbol,units\nAAA,1550\nBBB,1540\n"
OPTIONS = "symbol,units,right,strike,expiry,iv,price\n"


@pytest.fixture
def risk(tmp_path, capsys):
    def run(book, *flags, prices=PRICES[-120:], status=0, as_json=True):
        if isinstance(text := book, str):
            (book := tmp_path / "book.csv").write_text(text)
        prices.to_csv(tape := tmp_path / "prices.csv")
        words = "risk", tape, "--positions", book, "--model", "ewma", *flags, *["--json"] * as_json
        assert main(list(map(str, words))) == status
        said = capsys.readouterr()
        return said.err if status == 2 else json.loads(said.out) if as_json else said.out

    return run


def figures(summary):
    return [summary[name] for name in FIGURES]


def doubts(summary):
    """Return the warnings but for that about the shortness of the tape."""
    return [warning for warning in summary["warnings"] if "figures are rough" not in warning]


def black(sign, strike, spot, volatility, days=49, interest=0.0, carry=0.0):
    payoff, years = ql.PlainVanillaPayoff(ql.Option.Call if sign > 0 else ql.Option.Put, strike), days / 365
    forward = spot * math.exp(carry * years)
    return ql.BlackCalculator(payoff, forward, volatility * math.sqrt(years), math.exp(-interest * years))


@pytest.mark.parametrize("case", ["degiro", "futures_multiplier", "gbx", "pence", "ib_lots", "ib_statement"])
def test_an_export_gives_the_figures_of_its_clean_twin(risk, case):
    flags = ("--currency", "USD") * (case in ("gbx", "pence"))
    found, twin = (risk(BOOKS / f"{case}{ending}.csv", *flags) for ending in ("", ".clean"))
    assert figures(found) == pytest.approx(figures(twin))
    assert (doubts(found), found["priced_share"]) == ([], 1)


def test_a_second_file_adds_to_the_first_and_a_share_in_both_is_one_position(risk):
    found = risk(SHARES, "--positions", BOOKS / "ib_statement.csv")
    expected = {"AAA": 3100 * LAST.AAA, "BBB": 3080 * LAST.BBB, "CCC": 1750 * LAST.CCC}
    assert {each["symbol"]: each["value"] for each in found["positions"]} == pytest.approx(expected)


def test_the_options_of_an_export_are_priced_beside_its_twins_shares(risk):
    puts, calls, twin = (risk(BOOKS / f"{case}.csv") for case in ("option_on_ticker", "schwab", "schwab.clean"))
    [put], [call] = puts["options"], calls["options"]
    assert puts["value"] - twin["value"] == pytest.approx(
        1000 * black(-1, 97, LAST.AAA, put["implied_volatility"]).value()
    )
    assert 0.6 < puts["value_at_risk"] / twin["value_at_risk"] < 0.95
    assert (calls["value"] - twin["value"], calls["cash"]) == pytest.approx((-620, 8000))
    assert calls["value_at_risk"] == pytest.approx(twin["value_at_risk"], abs=620)
    assert (put["volatility_source"], call["volatility_source"]) == ("forecast", "price")
    assert sum(each["share"] for each in puts["positions"]) == pytest.approx(1)


@pytest.mark.parametrize(("kind", "multiplier", "carry"), [("option", 100, 0.04), ("FOP", 50, 0)])
def test_greeks_in_money_are_quantlibs(risk, kind, multiplier, carry):
    book = f"symbol,type,units,multiplier,right,strike,expiry,iv\nAAA,{kind},-3,{multiplier},C,100,2023-01-20,30\n"
    [found] = risk(book, "--interest-rate", "4%")["options"]
    size, spot, true = -3 * multiplier, LAST.AAA, black(1, 100, LAST.AAA, 0.3, interest=0.04, carry=carry)
    expected = true.delta(spot) * spot, true.gamma(spot) * spot**2 / 100, true.vega(49 / 365) / 100
    assert [found[name] for name in ("delta", "gamma", "vega")] == pytest.approx(size * np.array(expected))
    assert (found["price"], found["volatility_source"]) == (pytest.approx(true.value()), "column")


def test_a_bought_option_cannot_lose_more_than_its_price_and_bad_ones_are_named(risk):
    rows = "AAA,1,C,105,2022-12-09,,0.2\nAAA,1,C,90,2022-11-18,,\nAAA,1,C,,2023-01-20,,\n"
    found = risk(OPTIONS + rows, "--horizon", "10d")
    assert 10 < found["value_at_risk"] <= found["horizons"][0]["value_at_risk"] < 20.001
    assert found["unpriced"] == ["AAA 2022-11-18 90 C", "AAA"]
    assert "AAA 2022-11-18 90 C has expired, and is left out." in found["warnings"]
    assert "No volatility gives" in doubts(risk(OPTIONS + "AAA,1,C,50,2023-01-20,,1\n"))[0]


def test_a_pair_and_cash_abroad_have_the_risk_of_their_rate(risk):
    prices = PRICES[-120:].assign(USDEUR=1 / PRICES.EURUSD)[["USDEUR", "AAA"]]
    pair = risk("symbol,units,currency\nUSD.EUR,1000000,EUR\n", "--currency", "USD", prices=prices)
    debt = -1e6 / LAST.EURUSD
    cash = risk(f"symbol,units,currency\nEUR,{debt},EUR\nUSD,1000000,USD\n", "--currency", "USD", prices=prices)
    assert (pair["value"], cash["value"], cash["cash"]) == pytest.approx((1e6, -1e6, 1e6))
    assert pair["value_at_risk"] == pytest.approx(cash["value_at_risk"]) and pair["value_at_risk"] > 5000
    assert pair["worst_days"][0]["pnl"] == pytest.approx(-1e6 * PRICES.EURUSD[-120:].pct_change().max())


def test_only_the_profit_of_a_future_abroad_is_converted(risk, tmp_path):
    risk("symbol,type,units,multiplier,currency\nESZ2,FUT,2,50,EUR\n", "--currency", "USD", "--out", tmp_path / "out")
    profits = pd.read_csv(tmp_path / "out/risk.csv", index_col=0).pnl[-50:]
    assert profits.to_numpy() == pytest.approx((100 * PRICES.ESZ2.diff() * PRICES.EURUSD)[-50:].to_numpy())


def test_a_map_a_column_or_another_spelling_names_the_series(risk, tmp_path):
    (config := tmp_path / "volmon.toml").write_text('[prices]\n"ES*" = "ES=F"\n')
    prices, twin = PRICES[-120:].rename(columns={"ESZ2": "ES=F"}), risk("symbol,units\nESZ2,5\nBRK-B,9\n")
    for flags, series in (("--price", "ESZ2=ES=F"), ""), (("--config", config), ""), ((), "ES=F"):
        found = risk(f"symbol,units,priced by\nESZ2,5,{series}\nBRK B,9,\n", *flags, prices=prices)
        assert figures(found) == pytest.approx(figures(twin))
    assert figures(risk("symbol,series,units\nESZ2,EQ,5\nBRK-B,EQ,9\n")) == pytest.approx(figures(twin))


def test_values_that_prices_cannot_explain_are_warned_of_and_unpriced_ones_are_counted(risk):
    found = risk("symbol,units,value\nAAA,100,9500\nESZ2,-2,-440452\nZZ,1,18527.04\n")
    assert "ESZ2 is worth -8,809 at the price of ESZ2, 4,405, but -440,452 in the file." in doubts(found)[1]
    assert (len(doubts(found)), found["priced_share"]) == (3, pytest.approx(0.5))
    assert risk(SHARES + "ZZ,1\n")["priced_share"] is None
    pounds = risk("symbol,units,price,currency\nLLL.L,100,22.4,GBP\n")
    assert pounds["value"] == pytest.approx(LAST["LLL.L"]) and "multiplied by 0.01" in doubts(pounds)[0]


def test_a_negative_price_of_oil_is_its_worst_day(risk, data):
    prices = pd.read_csv(data / "daily/wti_eia.csv", index_col=0).loc["2019-09":"2020-06"].set_axis(["WTI"], axis=1)
    prices = prices.assign(other=prices.WTI.abs())
    found, declared = (
        risk("symbol,units\nWTI,1000\n", *flags, prices=prices) for flags in ((), ("--moves", "absolute"))
    )
    assert (found["worst_days"][0]["time"], found["worst_days"][0]["pnl"]) == ("2020-04-20", pytest.approx(-55_290))
    assert figures(found) == figures(declared) and "WTI goes below zero" in doubts(found)[0] and not doubts(declared)
    assert "WTI has 1 price of zero or less" in doubts(risk("symbol,value\nWTI,1000\n", prices=prices))[0]


def test_shocks_hold_the_rest_still_or_move_it_by_its_correlations(risk):
    def loss(*shocks, book=SHARES, flags=(), **more):
        [result] = risk(book, *flags, *(f"--shock={shock}" for shock in shocks), **more)["stress"]
        return -result["pnl"]

    assert loss("AAA=-30%") == pytest.approx(0.3 * 1550 * LAST.AAA)
    assert loss("AAA=-2pt", "*=-10%") == pytest.approx(2 * 1550 + 0.1 * 1540 * LAST.BBB)
    squared = PRICES[-120:].assign(BBB=PRICES.AAA**2 / 100)  # its log return is twice AAA's
    found = loss("AAA=-30%", book="symbol,value\nBBB,1000\n", flags=["--correlated"], prices=squared)
    assert found == pytest.approx(1000 * (1 - 0.7**2), rel=0.02)
    put = OPTIONS + "AAA,-1,P,90,2023-01-20,0.2,\n"
    true = black(-1, 90, 0.8 * LAST.AAA, 0.35).value() - black(-1, 90, LAST.AAA, 0.2).value()
    assert loss("AAA=-20%", "vol=+15pt", book=put) == pytest.approx(100 * true)
    assert loss("AAA=-20%", "vol:A*=+75%", book=put) == pytest.approx(100 * true)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--shock", "AAA=-30"], "in percent or in points"),
        (["--shock", "AAA=-130%"], "more than 100%"),
        (["--shock", "AAB=-30%"], "matches no holding"),
        (["--stress-limit", "5"], "needs a stress test"),
        (["--window", "x=2022-12-01..2022-11-01"], "a later end"),
        (["--window", "x=2001-01-01..2001-02-01"], "no prices"),
        (["--add", "AAB=5"], "did you mean"),
        (["--as-of", "1999-01-01"], "no prices until after"),
        (["--fail-on-breach"], "needs a limit"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(risk, flags, words):
    assert words in risk(SHARES, *flags, status=2)


def test_a_past_window_is_replayed_on_todays_book(risk):
    [result] = risk(SHARES, "--window", "autumn=2022-09-01..2022-10-14")["stress"]
    growth = PRICES.loc["2022-10-14"] / PRICES.loc["2022-09-01"] - 1
    assert (result["name"], result["pnl"]) == ("autumn", pytest.approx((growth * LAST)[["AAA", "BBB"]] @ [1550, 1540]))


def test_a_what_if_is_held_against_the_windows_too(risk):
    flags = "--window", "w=2022-09-01..2022-10-14", "--add", "AAA=-1550", "--add", "BBB=-770", "--add", "CCC=1"
    found = risk(SHARES, *flags)
    growth = PRICES.BBB["2022-10-14"] / PRICES.BBB["2022-09-01"] - 1
    assert found["what_if"]["after"]["stress"][0]["pnl"] == pytest.approx(770 * LAST.BBB * growth)
    assert doubts(found) == ["After the trades: The stress test w leaves out CCC."]


def test_what_if_and_as_of_give_the_figures_of_the_book_and_the_tape_that_they_stand_for(risk):
    found, bought = risk(SHARES, "--add", "CCC=500", "--add", "AAA=-50")["what_if"], SHARES + "CCC,500\nAAA,-50\n"
    assert [found[when]["value_at_risk"] for when in ("before", "after")] == pytest.approx(
        [risk(book)["value_at_risk"] for book in (SHARES, bought)]
    )
    hedged = risk(SHARES, "--add", "AAA230120P00097000=15")["what_if"]
    assert hedged["after"]["value_at_risk"] < 0.8 * hedged["before"]["value_at_risk"]
    assert risk(SHARES, "--as-of", "2022-11-01") == risk(SHARES, prices=PRICES[-120:].loc[:"2022-11-01"])


def test_dated_positions_are_back_tested_as_they_were(risk, tmp_path):
    book = "as of,symbol,units\n2022-09-01,AAA,10\n2022-09-01,BBB,5\n2022-10-03,BBB,-20\n"
    assert risk(book, "--out", tmp_path / "out")["value"] == pytest.approx(-20 * LAST.BBB)
    profits, moves = pd.read_csv(tmp_path / "out/risk.csv", index_col=0).pnl.dropna(), PRICES.diff()
    expected = pd.concat([(10 * moves.AAA + 5 * moves.BBB)["2022-09-02":"2022-10-03"], -20 * moves.BBB["2022-10-04":]])
    assert profits.to_dict() == pytest.approx(expected.to_dict())


def test_each_limit_warns_alerts_and_sets_the_exit_status(risk, tmp_path):
    flags = "--es-limit", "100", "--gross-limit", "1e6", "--concentration-limit", "60%", "--stress-limit", "1000"
    found = risk(SHARES, *flags, "--shock", "*=-10%", "--fail-on-breach", "--out", tmp_path / "out", status=3)
    breached = {use["name"]: use["figure"] for use in found["limits"] if use["breached"]}
    expected = found["expected_shortfall"], found["gross"] / 10, 1550 * LAST.AAA / found["gross"]
    assert breached == pytest.approx(
        dict(zip(("es_limit", "stress_limit", "concentration_limit"), expected, strict=True))
    )
    alerts = map(json.loads, (tmp_path / "out/alerts.jsonl").read_text().splitlines())
    assert {score["name"] for alert in alerts for score in alert["detectors"]} - {"loss"} == breached.keys()
    risk(SHARES, "--gross-limit", "3e5", "--fail-on-breach")
    risk(SHARES, "--gross-limit", "3e5", "--fail-on-breach", "--add", "AAA=1000", status=3)


async def test_every_output_has_the_same_warnings_and_the_report_hides_nothing(risk, tmp_path, page):
    prices = pd.DataFrame({f"S{number}": PRICES.AAA[-200:] * (1 + number) for number in range(20)})
    prices.iloc[:50, 0] = math.nan
    prices.iloc[150::5] *= np.cumprod([0.95] * 10)[:, None]
    book = "symbol,units\n" + "".join(f"{symbol},1\n" for symbol in prices)
    text = risk(book, "--var-limit", "10", "--out", tmp_path / "out", prices=prices, as_json=False)
    breach, rough, late = warnings = json.loads((tmp_path / "out/risk.json").read_text())["warnings"]
    assert "above the limit of 10" in breach and "149 bars" in rough and f"S0 before {prices.index[51]}" in late
    assert all(f"- {warning}\n" in text for warning in warnings)
    await page.goto((tmp_path / "out/report.html").as_uri())
    await expect(page.locator("#warnings li")).to_have_text(warnings, timeout=10_000)
    assert await page.evaluate("[...document.querySelectorAll('.scroll')].every(e => e.scrollHeight <= e.clientHeight)")
    await expect(page.locator("td.bad").first).to_contain_text("breached")
    await expect(page.locator("tr:has-text('Basel') td:is(.good, .wrong, .bad)")).to_have_count(3)


def test_a_tape_without_dates_is_given_none(tmp_path, capsys):
    PRICES[["AAA", "BBB"]][:60].to_csv(tape := tmp_path / "rows.csv", index=False)
    (book := tmp_path / "book.csv").write_text(SHARES)
    assert main(["risk", str(tape), "--positions", str(book), "--model", "ewma", "--time-column", "none"]) == 0
    text = capsys.readouterr().out
    assert "Risk at row 60" in text and "1970" not in text


@pytest.mark.parametrize("strategy", option_books.STRATEGIES)
def test_option_strategies_make_quantlibs_profits_and_pass_their_value_at_risk_about_as_often_as_due(data, strategy):
    """The benchmark has all 35 years. In these 8, chance alone moves the rate by 0.2 points."""
    record = option_books.records(option_books.closes(data)["2012":"2020"], [strategy])[strategy]
    assert record.pnl.to_numpy() == pytest.approx(record.true.to_numpy(), abs=1e-6)
    assert 0.006 <= (record.true < -record.limit).mean() <= 0.015
