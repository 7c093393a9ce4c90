"""Splits, payouts and rolls: from a tape's columns, from a rule and from a list."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.common.errors import InputError
from streamer.common.times import DAY, MINUTE, SECOND, format_time, iso_time
from streamer.files.action_lists import read_actions
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import Tapes
from streamer.market.calendars import zone_named
from streamer.market.rolls import parse_rolls
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.schema.actions import Action
from tests.streamer.markets import batch, column, daily, every, part, raised, run, walk, weekdays

AT = 300
DATE = format_time(int(weekdays(400)[AT]), dated=True)


def candles(seed=0, count=400):
    close = walk(count, seed=seed)
    opening = np.r_[close[0], close[:-1]]
    high, low = np.maximum(opening, close) * 1.003, np.minimum(opening, close) * 0.997
    index = pd.to_datetime(weekdays(count)).rename("date")
    return pd.DataFrame({"open": opening, "high": high, "low": low, "close": close}, index)


def stepped(frame, factor, at=AT):
    frame = frame.copy()
    frame.iloc[at:] *= factor
    return frame


def on_the_day(value, blank=0, at=AT):
    return [value if row == at else blank for row in range(400)]


def replayed(frame, tmp_path, settings=None, **layout):
    frame.to_csv(path := tmp_path / "X.csv")
    return run(*Tapes([path], TapeOptions(**layout)), **settings or {})[0]


def returns(output):
    return column(output, "log_return")


CLEAN = np.diff(np.log(candles()["close"].to_numpy()))
LAST_CLOSE = candles()["close"].iloc[AT - 1]


@pytest.mark.parametrize("columns", [slice(None), slice(3, None)], ids=["candles", "closes"])
@pytest.mark.parametrize(
    ("name", "factor", "cell", "blank"),
    [
        ("Dividends", 0.85, 0.15 * LAST_CLOSE, 0),
        ("divCash", 0.85, 0.15 * LAST_CLOSE, ""),
        ("Stock Splits", 0.25, 4, 0),
        ("split_coefficient", 8, 0.125, 1),
        ("Split", 2 / 3, "3:2", ""),
    ],
)
def test_a_column_is_used_only_if_the_prices_do_not_allow_for_it(tmp_path, columns, name, factor, cell, blank):
    for frame in stepped(candles(), factor), candles():
        output = replayed(frame.iloc[:, columns].assign(**{name: on_the_day(cell, blank)}), tmp_path)
        assert returns(output) == pytest.approx(CLEAN, abs=1e-9)
        assert not raised(output, "data")


@pytest.mark.parametrize("is_adjusted", [True, False])
def test_an_adjusted_close_shows_whether_a_small_dividend_is_allowed_for(tmp_path, is_adjusted):
    frame = stepped(candles(), 0.995)
    frame["Adj Close"] = 0.995 * candles()["close"] if is_adjusted else frame["close"]
    output = replayed(frame.assign(Dividends=on_the_day(0.005 * LAST_CLOSE)), tmp_path)
    assert returns(output) == pytest.approx(CLEAN, abs=1e-9)


def test_a_column_that_is_filled_on_every_row_lists_no_actions(tmp_path):
    output = replayed(stepped(candles(), 0.9).assign(dividend=10.0, expiry=range(400)), tmp_path)
    assert returns(output)[AT - 1] == pytest.approx(CLEAN[AT - 1] + np.log(0.9))


def test_each_ticker_of_a_wide_table_has_its_own_actions(tmp_path):
    tickers = {
        "A": stepped(candles(), 0.5).assign(Dividends=0, Splits=on_the_day(2)),
        "B": stepped(candles(), 0.85).assign(Dividends=on_the_day(0.15 * LAST_CLOSE), Splits=0),
    }
    output = replayed(pd.concat(tickers, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1), tmp_path)
    assert returns(output) == pytest.approx(np.repeat(CLEAN, 2), abs=1e-9)


@pytest.mark.parametrize(
    ("cells", "named"),
    [
        ({"contract": ["ESH6"] * AT + ["ESM6"] * 100}, None),
        ({"Expiry": [202603] * AT + [202606] * 100}, None),
        ({"code": ["ESH6"] * AT + ["ESM6"] * 100}, "code"),
        ({"rolled": on_the_day(True, False)}, "rolled"),
        ({"rolled": on_the_day("x", "")}, "ROLLED"),
        ({"rolled": on_the_day(1)}, "rolled"),
        ({"step": on_the_day(0.08 * LAST_CLOSE)}, "step"),
    ],
)
def test_a_roll_in_a_column_is_no_move(tmp_path, cells, named):
    frame = stepped(candles(), 1.08).assign(**cells)
    for rows in frame, frame[::-1]:
        output = replayed(rows, tmp_path, roll_column=named, symbol_column="none")
        assert returns(output) == pytest.approx(CLEAN, abs=1e-9)


def test_a_roll_with_no_open_and_no_size_leaves_the_estimate_as_it_was():
    output, _ = run(daily(stepped(candles(), 1.08)["close"]), rolls=(f"X@{DATE}",))
    before, row, after = output.rows[AT - 2 : AT + 1]
    assert (row.log_return, row.volatility, row.price) == (0, before.volatility, 1.08 * candles()["close"].iloc[AT])
    assert after.log_return == pytest.approx(CLEAN[AT])


@pytest.mark.parametrize("fault", ["zero before", "zero open", "copied open"])
def test_a_roll_beside_a_false_price_is_no_move(tmp_path, fault):
    frame = stepped(candles(), 1.1)
    if fault == "zero before":
        frame.iloc[AT - 1] = 0
    else:
        frame.iloc[AT, [0, 2]] = 0 if fault == "zero open" else LAST_CLOSE
    output = replayed(frame.assign(contract=["H"] * AT + ["M"] * 100), tmp_path)
    assert np.abs(returns(output)).max() < 0.05


def test_a_roll_at_a_time_inside_a_built_bar_is_no_move():
    prices, times = walk(9000, 2e-4), every(MINUTE, 9000)
    prices[8070:] *= 1.05
    output, _ = run(batch(times, prices), bar="1h", rolls=(format_time(int(times[8070])),))
    assert np.abs(returns(output)).max() < 0.01


@pytest.mark.parametrize("price", [LAST_CLOSE, np.nan], ids=["repeated", "blank"])
def test_an_action_on_a_day_with_no_new_price_waits_for_the_next(tmp_path, price):
    frame = stepped(candles(), 0.8)[["close"]].assign(Splits=on_the_day(1.25))
    frame.iloc[AT, 0] = price
    assert returns(replayed(frame, tmp_path)).sum() == pytest.approx(CLEAN.sum())


def test_a_tapes_step_is_not_hidden_by_a_declared_action_that_says_less(tmp_path):
    closes = candles()[["close"]]
    paid = stepped(closes, 0.85).assign(Dividends=on_the_day(0.15 * LAST_CLOSE))
    output = replayed(paid, tmp_path, {"actions": (Action("X", iso_time(DATE), True, "payout", 0.5),)})
    assert returns(output) == pytest.approx(CLEAN)
    rolled = stepped(closes, 1 + 1 / LAST_CLOSE).assign(step=on_the_day(1.0))
    rolled.iloc[0, 1] = 0.25
    assert returns(replayed(rolled, tmp_path, {"rolls": (DATE,)}, roll_column="step")) == pytest.approx(CLEAN)


def test_a_crash_on_the_day_of_a_roll_is_told(tmp_path):
    frame = stepped(candles(), 1.08)
    frame.iloc[AT, 2:] *= 0.9
    frame.iloc[AT + 1 :] *= 0.9
    output = replayed(frame, tmp_path, {"rolls": (DATE,)})
    assert [alert.move for alert in raised(output, "volatility") if alert.time == DATE] == [
        pytest.approx(-0.1, abs=0.03)
    ]


@pytest.mark.parametrize("bar", ["1m", "1h"])
def test_a_roll_among_ticks_is_no_move_in_the_bar_that_holds_it(tmp_path, bar):
    count, at = 30_000, 25_003
    times = pd.to_datetime(every(10 * SECOND, count) + np.arange(count) % 7 * SECOND // 10).rename("time")
    clean = pd.DataFrame({"price": walk(count, 1e-4)}, times)
    rolled = stepped(clean, 1.03, at).assign(contract=np.where(np.arange(count) < at, "H", "M"))
    ours, theirs = (replayed(frame, tmp_path, {"bar": bar}) for frame in (rolled, clean))
    assert returns(ours) == pytest.approx(returns(theirs), abs=4e-4)
    assert [alert.time for alert in ours.alerts] == [alert.time for alert in theirs.alerts]


def test_an_action_that_no_bar_has_reached_outlasts_a_restart(tmp_path):
    times = pd.to_datetime(every(MINUTE, 400)).rename("time")
    frame = stepped(candles().set_axis(times), 1.08).assign(contract=["H"] * AT + ["M"] * 100)
    frame.to_csv(path := tmp_path / "X.csv")
    (ticks,) = Tapes([path], TapeOptions())
    first, second = Monitor(Settings(bar="7m")), Monitor(Settings(bar="7m"))
    first.process(part(ticks, slice(AT + 1)))
    second.restore("X", first.save("X"))
    rest = part(ticks, slice(AT + 1, None))
    assert abs(second.process(type(rest)(rest.symbols, rest.symbol, rest.time, rest.price)).rows[0].log_return) < 0.05


def test_an_action_that_is_declared_and_in_a_column_is_taken_once(tmp_path):
    frame = stepped(candles(), 0.995).assign(Dividends=on_the_day(0.005 * LAST_CLOSE))
    listed = (Action("X", iso_time(DATE), True, "payout", 0.005 * LAST_CLOSE),)
    output = replayed(frame.assign(**{"Adj Close": frame["close"]}), tmp_path, {"actions": listed * 2})
    assert returns(output) == pytest.approx(CLEAN, abs=1e-9)


def test_a_large_payout_that_the_prices_do_not_show_is_reported():
    output, _ = run(daily(candles()["close"]), actions=(Action("X", iso_time(DATE), True, "payout", 20.0),))
    assert returns(output) == pytest.approx(CLEAN)
    assert "no sign of its declared payout" in raised(output, "data")[0].message


def test_the_hogs_are_seldom_told_of_on_the_day_of_a_roll(data):
    path = data / "futures" / "lean_hogs.csv.gz"
    table = pd.read_csv(path)
    declared, plain = (run(*Tapes([path], TapeOptions(roll_column=name)))[0] for name in ("roll", None))
    times = pd.Series([alert.time for alert in raised(declared, "volatility")])
    assert times.isin(table["time"][table["roll"] != 0]).mean() <= 0.1
    assert [alert.time[:4] for alert in raised(plain, "data") if "look like rolls" in alert.message] == ["1992"]


@pytest.mark.parametrize("tape", ["panel/dow30_adj_1990_2015.csv", "daily/wti_eia.csv"])
def test_earnings_and_crashes_do_not_look_like_rolls(data, tape):
    output, _ = run(*Tapes([data / tape], TapeOptions()))
    assert not [alert.message for alert in output.alerts if "roll" in alert.message]


def days_of(rule, year=2024):
    days = (format_time(each.time, dated=True) for each in parse_rolls(rule, zone_named("UTC")))
    return [day[5:] for day in days if day.startswith(str(year))]


@pytest.mark.parametrize(
    ("rule", "days"),
    [
        ("third Friday of HMUZ", ["03-15", "06-21", "09-20", "12-20"]),  # the expiries of the CME's index futures
        ("ES@8 days before the 3rd friday of Mar, Jun, Sep and Dec", ["03-07", "06-13", "09-12", "12-12"]),
        ("3 business days before the 25th day of January", ["01-22"]),
        ("last business day of march/august", ["03-29", "08-30"]),
        ("second last Thu of May", ["05-23"]),
        ("2024-03-14, 2024-06-13", ["03-14", "06-13"]),
    ],
)
def test_a_rule_gives_its_days(rule, days):
    assert days_of(rule) == days


@pytest.mark.parametrize(
    "rule",
    [
        "",
        "friday of HMUZ",
        "third Friday of ABC",
        "40th day of May",
        "2024-13-01",
        "7",
        "1st day of mar-dec",
        "third month of H",
        "A@2024-03-14,B@2024-06-13",
    ],
)
def test_a_rule_that_cannot_be_read_is_refused(rule):
    with pytest.raises(InputError, match="rolls are written like"):
        days_of(rule)


@given(
    st.lists(
        st.sampled_from(
            [
                "3",
                "days",
                "before",
                "the",
                "last",
                "third",
                "2nd",
                "friday",
                "business",
                "day",
                "of",
                "HMUZ",
                "may",
                ",",
                "@",
                "2024-01-02",
            ]
        )
    )
)
def test_no_rule_fails_in_another_way(words):
    try:
        assert all(each.kind == "roll" for each in parse_rolls(" ".join(words), zone_named("UTC")))
    except InputError as error:
        assert "rolls are written like" in str(error)


def listed(tmp_path, text):
    (path := tmp_path / "actions.csv").write_text(text)
    return [(each.symbol, each.time // DAY, each.kind, each.size) for each in read_actions(path, TapeOptions())]


@pytest.mark.parametrize(
    "text",
    [
        "date,symbol,action,value\n2020-08-31,AAPL,split,4\n2020-11-16,AAPL,dividend,0.205\n",
        "2020-08-31,AAPL,Split,4:1\n2020-11-16,AAPL,Cash Dividend,$0.205\n",
        "My actions\n\nTicker;Ex-Date;Type;Amount\nAAPL;31.08.2020;SPLIT;4-for-1\n\nAAPL;16.11.2020;spin-off;0,205\n",
        "date,action,size,code,year\n2020-08-31,split,4,AAPL,2020\n2020-11-16,dividend,0.205,AAPL,2020\n",
        "date,what,action,size,year\n2020-08-31,AAPL,split,4,2020\n2020-11-16,AAPL,dividend,0.205,2020\n",
        "2020-08-31 AAPL split 4 for 1\n2020-11-16 AAPL payout 0.205\n",
        "Date,Ticker,Dividends,Stock Splits\n2020-08-31 00:00:00+09:00,AAPL,0.0,4.0\n"
        "2020-11-16 00:00:00+09:00,AAPL,0.205,0.0\n",
    ],
)
def test_a_list_is_read_however_it_is_written(tmp_path, text):
    assert listed(tmp_path, text) == [("AAPL", 18505, "split", 4), ("AAPL", 18582, "payout", 0.205)]


def test_a_list_may_have_rolls_or_nothing_yet(tmp_path):
    assert listed(tmp_path, "2020-08-31,ES,roll\n2020-11-16,ROLL,roll,-2.5\n") == [
        ("ES", 18505, "roll", None),
        ("ROLL", 18582, "roll", -2.5),
    ]
    assert listed(tmp_path, "date,symbol,action,value\n") == listed(tmp_path, "2020-08-31,ES,roll,0\n") == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2020-08-31,AAPL,merger,4\n", "line 1 names no split"),
        ("2020-08-31,AAPL,split\n", "has no size"),
        ("2020-08-31,AAPL,dividend,-1\n", "not the size of a payout"),
        ("2020-08-31;AAPL;dividend;1,500\n", "decimal or for thousands"),
        ("pay date,ex date,symbol,dividend\n2020-08-31,2020-08-07,AAPL,1\n", "ex-date first"),
        ("2020-08-31,AAPL,dividend,2%\n", "not the size of a payout"),
        ("2020-08-31,AAPL,reverse split,8\n", "adds shares"),
        ("2020-08-31,AAPL,dividend,1,25\n", "cut in two"),
        ("date,symbol,action,size\n2020-08-31,AAPL,dividend,1,25\n", "cut in two"),
        ("AAPL,split,4\n", "lists no actions"),
        ("\n", "lists no actions|is empty"),
    ],
)
def test_a_list_that_is_unclear_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        listed(tmp_path, text)
