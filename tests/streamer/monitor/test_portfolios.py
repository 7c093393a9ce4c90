import datetime
import json
import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from streamer.common.errors import InputError
from streamer.common.times import DAY, HOUR, MINUTE
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import PortfolioSettings, Settings
from streamer.schema.portfolios import Position
from tests.streamer.markets import batch, every, merged, part, pieces, same, walk
from tests.streamer.monitor.groups.panels import MARKET_DAY, OWN_DAY, TIMES, as_batch, joined, play, prices

TABLE = prices()
WHOLE = as_batch(TABLE)
BOOK = (Position("A", value=1e6), Position("C", units=5000), Position("D", value=-4e5))


def watching(*positions, settings=None, **book):
    return Monitor(Settings(portfolios={"book": PortfolioSettings(positions=positions, **book)}, **settings or {}))


def said(output, kind="risk"):
    return [(alert.status, alert.time) for alert in output.alerts if alert.kind == kind and alert.symbol == "book"]


def date(day):
    return str(np.datetime64(int(TIMES[day]), "ns"))[:10]


@pytest.fixture(scope="module")
def whole():
    return play([WHOLE], watching(*BOOK))


def test_value_and_profit_are_those_of_a_spreadsheet(whole):
    returns = TABLE[1:] / TABLE[:-1] - 1
    profits = 1e6 * returns[:, 0] + 5000 * np.diff(TABLE[:, 2]) - 4e5 * returns[:, 3]
    assert [row.time for row in whole.portfolios[-300:]] == TIMES[-300:].tolist()
    assert [row.pnl for row in whole.portfolios[-300:]] == pytest.approx(profits[-300:])
    assert [row.value for row in whole.portfolios[-300:]] == pytest.approx(6e5 + 5000 * TABLE[-300:, 2])


def test_risk_is_that_of_the_market_that_was_made_and_its_shares_sum_to_the_whole(whole):
    rows = whole.portfolios[120 : MARKET_DAY - 1]
    amounts = np.array([1e6, rows[-1].value - 6e5, -4e5])
    deviation = 0.008 * math.sqrt(amounts.sum() ** 2 + amounts @ amounts)
    assert np.mean([row.deviation for row in rows]) == pytest.approx(deviation, rel=0.2)
    assert [sum(each.share for each in row.positions) for row in rows] == pytest.approx([1] * len(rows))
    assert [each.symbol for each in rows[-1].positions] == ["A", "C", "D"]


def test_a_book_of_one_has_its_members_own_risk_at_any_confidence_and_horizon():
    output = play([WHOLE], watching(BOOK[0], settings={"confidence": "97.5%", "horizons": ("10d",)}))
    own, book = [row for row in output.rows if row.symbol == "A"][-1], output.portfolios[-1]
    assert book.value_at_risk == pytest.approx(1e6 * -math.expm1(-own.value_at_risk))
    assert book.horizons[1] == pytest.approx(1e6 * -math.expm1(-own.horizons[1]))
    assert book.volatility == pytest.approx(1e6 * own.volatility)


def test_a_short_has_its_own_tail():
    prices = 100 * np.exp(np.cumsum(0.01 * (np.random.default_rng(0).gamma(2, size=1500) - 2)))
    rising = batch(every(DAY, 1500), prices, "A", dated=True)
    long, short = (play([rising], watching(Position("A", value=v))).portfolios[-1].value_at_risk for v in (1, -1))
    assert short > 1.2 * long


def test_a_second_currency_is_converted_and_is_a_risk_of_its_own():
    abroad = (Position("A", units=10, currency="EUR"), Position("D", value=500, currency="USD"))
    for rate, power in ("B", 1), ("1/B", -1):
        row = play([WHOLE], watching(*abroad, currency="usd", rates={"EUR": rate})).portfolios[-1]
        values = 10 * TABLE[-2:, 0] * TABLE[-2:, 1] ** power
        assert (row.currency, row.value) == ("USD", pytest.approx(values[1] + 500))
        assert row.pnl == pytest.approx(values[1] - values[0] + 500 * (TABLE[-1, 3] / TABLE[-2, 3] - 1))
    named = replace(WHOLE, symbols=("A", "EUR-USD", *WHOLE.symbols[2:]))
    alone = play([named], watching(abroad[0], currency="USD")).portfolios[MARKET_DAY - 2]
    assert alone.deviation / alone.value == pytest.approx(0.008 * math.sqrt(6), rel=0.25)
    assert play([WHOLE], watching(*abroad, currency="USD")).portfolios[-1].unpriced == ("EURUSD",)


def test_holdings_that_are_misspelt_late_or_stopped_are_named():
    table = TABLE.copy()
    table[:100, 2] = table[250:, 3] = math.nan
    output = play([as_batch(table)], watching(*BOOK, Position("ZZ", value=1)))
    assert [alert.members for alert in output.alerts if alert.kind == "data"] == [("C", "ZZ"), ("ZZ", "D")]
    assert (output.portfolios[-1].unpriced, output.portfolios[-1].stale) == (("ZZ",), ("D",))
    assert np.isfinite([row.value_at_risk for row in output.portfolios[25:]]).all()
    assert [status for status, _ in said(play([WHOLE], watching(Position("ZZ", value=1))), "data")] == ["firing"]


def test_members_that_trade_on_other_days_and_hours_lose_no_profit():
    coin = batch(every(DAY, 460, TIMES[0] + 23 * HOUR), walk(460, 0.02, 5), "COIN")
    share = batch(TIMES[np.arange(330) % 17 > 0] + 6 * HOUR, TABLE[np.arange(330) % 17 > 0, 0], "A")
    rows = play([merged(coin, share)], watching(Position("A", units=3), Position("COIN", units=2))).portfolios[50:]
    assert np.diff([row.time // DAY for row in rows]).tolist() == [1] * (len(rows) - 1)
    assert [row.pnl for row in rows[1:]] == pytest.approx(np.diff([row.value for row in rows]))
    assert not any(row.stale for row in rows)


def test_the_limit_and_a_loss_beyond_the_value_at_risk_alert_with_their_causes():
    output = play([WHOLE], watching(*BOOK, var_limit=60_000))
    limit, loss = (
        [a for a in output.alerts if a.detectors and a.detectors[0].name == n] for n in ("var_limit", "loss")
    )
    assert (limit[0].kind, limit[0].time, limit[0].members[0]) == ("risk", date(MARKET_DAY), "A")
    assert "above its limit of 60,000. Most of it comes from A (" in limit[0].message
    assert "resolved" in [alert.status for alert in output.alerts if alert.id == limit[0].id]
    rows = output.portfolios
    breaches = [row.time for before, row in pairwise(rows) if -row.pnl > before.value_at_risk]
    assert [alert.time for alert in loss] == [str(np.datetime64(time, "ns"))[:10] for time in breaches]
    assert next(alert for alert in loss if alert.time == date(OWN_DAY)).members[0] == "C"


def test_on_minute_bars_the_days_loss_is_judged_and_not_each_minutes():
    prices = walk(7200, 4e-4)
    prices[6500:] *= np.linspace(1, 0.9, 700)
    output = play([batch(every(MINUTE, 7200), prices, "A")], watching(BOOK[0], settings={"model": "ewma"}))
    assert 1 <= len(said(output)) <= 4
    assert {time[:10] for _, time in said(output)} == {"2024-01-12"}


def test_a_bad_print_is_taken_back(whole):
    table = TABLE.copy()
    table[150, 0] *= 0.7
    output = play([as_batch(table)], watching(*BOOK, var_limit=60_000))
    assert [each for each in said(output) if date(149) < each[1] < date(155)] == [
        *[("firing", date(150))] * 2,
        *[("withdrawn", date(151))] * 2,
    ]
    assert output.portfolios[-179].value_at_risk == pytest.approx(whole.portfolios[-179].value_at_risk, rel=0.05)


def test_other_holdings_are_priced_at_once_as_if_they_had_always_been_held(whole):
    watcher = watching(Position("B", value=5), var_limit=1000)
    watcher.process(WHOLE)
    output = watcher.groups.hold("book", BOOK)
    assert watcher.groups.books()[0].value_at_risk == pytest.approx(whole.portfolios[-1].value_at_risk)
    assert said(output) == [("firing", date(-1))]
    with pytest.raises(InputError, match="either units or a value"):
        watcher.groups.hold("book", (Position("A"),))
    assert len(watcher.groups.books()[0].positions) == 3


def test_a_warm_start_symbol_by_symbol_prices_the_book_and_raises_nothing(whole):
    watcher = watching(*BOOK)
    outputs = [watcher.process(replace(part(WHOLE, WHOLE.symbol == each), history=True)) for each in range(9)]
    assert not joined(outputs).alerts
    assert watcher.groups.books()[0].value_at_risk == pytest.approx(whole.portfolios[-1].value_at_risk)


@pytest.mark.parametrize("cut", [9 * 10 + 1, 9 * MARKET_DAY + 3, 9 * 250])
def test_neither_batches_nor_a_restart_change_anything(cut):
    table = TABLE.copy()
    table[np.arange(30, 330, 7), 2], table[MARKET_DAY + 40, 0] = math.nan, 1.0
    stream, first, second = as_batch(table), watching(*BOOK, var_limit=6e4), watching(*BOOK, var_limit=6e4)
    before, *after = pieces(stream, range(cut, len(stream), 4))
    output = first.process(before)
    second.groups.restore(first.groups.save())
    for symbol in first.symbols:
        second.restore(symbol, first.save(symbol))
    assert same(joined([output, play(after, second)]), play([stream], watching(*BOOK, var_limit=6e4)))


@pytest.mark.parametrize("cut", [9 * 150 + 1, 9 * 200])
def test_a_restart_changes_nothing_for_options_whose_price_was_given(cut):
    day = datetime.date.fromisoformat(date(100))
    terms = {"right": "put", "strike": TABLE[100, 0], "expiry": day + datetime.timedelta(300)}
    book = *BOOK, Position("A", 90, price=0.1 * TABLE[100, 0], quoted=day, **terms)
    first, second, unbroken = (watching(*book, es_limit=3e4, settings={"model": "ewma"}) for _ in range(3))
    before, after = pieces(WHOLE, [cut])
    output = first.process(before)
    second.groups.restore(first.groups.save())
    for symbol in first.symbols:
        second.restore(symbol, first.save(symbol))
    expected = play([WHOLE], unbroken)
    assert same(joined([output, play([after], second)]), expected)
    option = next(each for each in expected.portfolios[100].positions if each.symbol.endswith("P"))
    assert option.value == pytest.approx(900 * TABLE[100, 0], rel=0.2)


def test_a_book_that_0_2_0_saved_inside_a_bar_goes_on_as_it_did_there():
    folder, book = Path(__file__).parent / "portfolios-v2", (*BOOK[:2], Position("D", units=-30, currency="EUR"))
    watcher = watching(*book, var_limit=2e4, currency="USD", rates={"EUR": "B"}, settings={"model": "ewma"})
    watcher.groups.restore((folder / "groups.bin").read_bytes())
    for symbol in "ABCD":
        watcher.restore(symbol, (folder / f"{symbol}.bin").read_bytes())
    output = play([pieces(part(WHOLE, WHOLE.symbol < 4), [402, 444])[1]], watcher)
    expected = json.loads((folder / "next.json").read_text())
    assert np.array([[row.pnl, row.value_at_risk] for row in output.portfolios]) == pytest.approx(
        np.array(expected["rows"])
    )
    assert [[alert.id, alert.status] for alert in output.alerts if alert.symbol == "book"] == expected["alerts"]
    assert "book" in watcher.groups.alerting()


def test_a_book_that_is_sold_has_no_risk_and_one_that_loses_its_prices_keeps_its_alert():
    watcher = watching(*BOOK, var_limit=1000, settings={"model": "ewma"})
    watcher.process(WHOLE)
    assert said(watcher.groups.hold("book", (Position("ZZ", 1),))) == []
    assert math.isnan((row := watcher.groups.books()[0]).value_at_risk) and row.unpriced == ("ZZ",)
    assert said(watcher.groups.hold("book", (Position("A", 0),))) == [("resolved", date(-1))]
    assert watcher.groups.books()[0].value_at_risk == 0


@pytest.mark.parametrize(
    ("book", "words"),
    [
        ({"var_limit": -1.0}, "above 0"),
        ({"limit_horizon": "10d"}, "one of `horizons`"),
        ({"positions": (Position("A", 1, None, "USD"), Position("B", 1, None, "EUR"))}, "--currency"),
        ({"positions": (Position("A", 1, 2),)}, "either units or a value"),
    ],
)
def test_a_portfolio_that_cannot_work_is_refused(book, words):
    with pytest.raises(InputError, match=words):
        Monitor(Settings(portfolios={"book": PortfolioSettings(**book)}))
