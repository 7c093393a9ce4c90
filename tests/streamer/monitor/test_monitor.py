from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.recursive.ewma import Ewma
from streamer.common.errors import InputError
from streamer.common.times import DAY, HOUR, MINUTE, SECOND
from streamer.market.observations import Clock
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.schema.codec import decode_state, encode_state
from tests.streamer.markets import (
    MONDAY,
    batch,
    column,
    daily,
    dropped,
    every,
    gathered,
    merged,
    part,
    pieces,
    raised,
    run,
    same,
    sessions,
    walk,
)

FIXTURE = Path(__file__).with_name("fixtures") / "monitor_state_v1.bin"


def eventful(count, sigma, seed=0):
    """Prices with a storm, a bad print, a unit slip, a zero and a stall."""
    prices, at = walk(count, np.where(np.arange(count) // (count // 10) == 8, 8 * sigma, sigma), seed), count // 40
    prices[[15 * at - 1, 18 * at - 1, 21 * at - 1]] *= [0.7, 100, 0]
    prices[24 * at : 25 * at] = prices[24 * at]
    return prices


def closes(symbol="X", seed=0):
    return daily(eventful(400, 0.01, seed), symbol)


def trades(symbol="X", seed=0, ids=False):
    """Eight days of a stock, with six trades to each ten-minute bar."""
    time = sessions(8, 100 * SECOND, 9 * HOUR, 16 * HOUR)[:2000] - SECOND
    return batch(time, eventful(2000, 3e-4, seed), symbol, id=np.arange(2000) if ids else None)


STREAMS = [(closes(), {}), (trades(), {"bar": "10m"}), (trades(ids=True), {"bar": "10m"}), (trades(), {})]


def restarted(monitor):
    fresh = Monitor(monitor.settings)
    for symbol in monitor.symbols:
        fresh.restore(symbol, monitor.save(symbol))
    return fresh


@pytest.mark.parametrize(("make", "settings"), [(closes, {}), (trades, {"bar": "10m"})])
def test_neither_batches_nor_other_symbols_change_a_result(make, settings):
    both = merged(make("X"), make("Y", seed=1))
    whole, _ = run(both, **settings)
    assert {alert.kind for alert in whole.alerts} >= {"volatility", "data"}
    assert same(run(*pieces(both, range(1, len(both))), **settings)[0], whole)
    alone, _ = run(make("Y", seed=1), **settings)
    assert repr(alone.rows) == repr([row for row in whole.rows if row.symbol == "Y"])
    assert alone.alerts == [alert for alert in whole.alerts if alert.symbol == "Y"]


@pytest.mark.parametrize(("stream", "settings"), STREAMS)
def test_later_prices_change_nothing_that_was_said(stream, settings):
    cut = len(stream) * 7 // 10
    early = Monitor(Settings(**settings)).process(part(stream, slice(cut)))
    other = replace(stream, price=np.r_[stream.price[:cut], walk(len(stream) - cut, 0.05)])
    whole, _ = run(other, **settings)
    assert repr(whole.rows[: len(early.rows)]) == repr(early.rows)
    assert whole.alerts[: len(early.alerts)] == early.alerts


@pytest.mark.parametrize("again", [False, True], ids=["going on", "sent everything again"])
@pytest.mark.parametrize(("stream", "settings"), STREAMS)
def test_restarts_change_nothing(stream, settings, again):
    monitor, outputs, start = Monitor(Settings(**settings)), [], 0
    for end in [1, 2, *range(len(stream) // 40, len(stream) + 1, len(stream) // 40)]:
        outputs.append(monitor.process(part(stream, slice(0 if again else start, end))))
        status, monitor, start = monitor.status("X"), restarted(monitor), end
        assert repr(monitor.status("X")).split("filter=")[0] == repr(status).split("filter=")[0]
    assert same(gathered([*outputs, monitor.finish()]), run(stream, **settings)[0])


def test_state_does_not_grow():
    monitor, sizes = Monitor(Settings(bar="10m")), []
    for piece in pieces(batch(every(5 * MINUTE, 36_000), walk(36_000, 1e-3)), [18_000]):  # after 60 days of peaks
        monitor.process(piece)
        sizes.append(len(monitor.save("X")))
    assert sizes[1] < 1.02 * sizes[0] < 100_000


@pytest.mark.parametrize("other", [{"model": "ewma"}, {"bar": "1d"}, {"seed": 1}, {"timezone": "Asia/Tokyo"}])
def test_state_from_other_settings_is_refused_and_changes_nothing(other):
    state, monitor = run(closes())[1].save("X"), Monitor(Settings(**other))
    with pytest.raises(ValueError, match=f"another setting of {next(iter(other))}"):
        monitor.restore("X", state)
    assert monitor.symbols == []


def test_state_outlives_a_new_budget_but_not_damage():
    state, monitor = run(closes())[1].save("X"), Monitor(Settings(alert_rate="6/year", above=(0.8,)))
    monitor.restore("X", state)
    before = monitor.save("X")
    plain = decode_state(state)
    series = plain["series"][0]
    parts = [
        {"now": series["now"] | {"objects": {"model": {}}}},
        {"ticks": series["ticks"] | {"gate": b""}},
        {"settings": {}},
    ]
    for damaged in ({}, plain | {"version": 1}, *(plain | {"series": [series | each]} for each in parts)):
        with pytest.raises(ValueError):
            monitor.restore("X", encode_state(damaged))
    assert monitor.save("X") == before
    assert (monitor.status("X").bar_years, monitor.status("X").budget) == pytest.approx((1 / 252, 6 / 252))


def test_the_first_version_of_the_state_still_opens():
    stream, monitor = trades(), Monitor(Settings(model="ewma", bar="10m"))
    monitor.restore("X", FIXTURE.read_bytes())  # saved after 1,000 trades
    rows = monitor.process(part(stream, slice(1000, 1100))).rows
    assert monitor.status("X").bars_per_year == 252 * 42
    assert len(rows) == 17 and all(0.05 < row.volatility < 0.2 for row in rows)


def test_the_seed_and_the_symbol_set_the_random_numbers():
    def last(symbol, seed):
        return run(daily(walk(300), symbol), model="sv", seed=seed)[0].rows[-1].volatility

    assert last("X", 0) == last("X", 0) != last("X", 1) != last("Y", 1)


def test_history_raises_no_alert_and_live_prices_join_it():
    stream = closes()
    whole, _ = run(stream)
    output, monitor = run(replace(part(stream, slice(300)), history=True), part(stream, slice(280, None)))
    assert column(output, "volatility")[30:].tolist() == column(whole, "volatility")[30:].tolist()
    assert output.alerts[0].status == "firing" and output.alerts[0].time >= "2016-03"
    assert dropped(monitor)["late"] == 19


def test_a_storm_that_history_leaves_open_cannot_hide_a_live_shock():
    prices = walk(340, np.r_[[0.01] * 320, [0.05] * 20])
    prices[325:] *= 0.5
    stream = daily(prices)
    output, _ = run(replace(part(stream, slice(325)), history=True), part(stream, slice(325, None)))
    assert output.alerts[0].status == "firing"
    assert not any(row.firing for row in output.rows if row.history)


def test_live_trades_follow_candles_with_no_gap():
    prices = walk(400 * 6, 1e-4)
    ticks = batch(every(10 * SECOND, len(prices)), prices)
    candles = batch(every(MINUTE, 300, MONDAY + MINUTE - 1), prices[5:1800:6], history=True)
    output, _ = run(candles, part(ticks, slice(1790, None)), bar="1m")
    assert column(output, "log_return") == pytest.approx(np.diff(np.log(prices[5::6])))
    assert set(column(output, "bars")) == {1}


def test_a_clock_closes_only_the_bars_it_names():
    monitor = Monitor(Settings(bar="1m", model="ewma"))
    monitor.process(merged(batch(every(MINUTE, 2), [1, 1.01], "X"), batch(every(MINUTE, 2), [1, 1.01], "Y")))
    rows = monitor.process(Clock(MONDAY + 2 * MINUTE, ["Y", "unknown"])).rows
    assert [(row.symbol, row.time) for row in rows] == [("Y", MONDAY + 2 * MINUTE)]


def test_a_level_may_be_written_as_a_percentage():
    [resolved] = Monitor(Settings(above=(0.5, "80%", "3x"))).settings_of("X")
    assert (resolved.levels, resolved.multiples) == ([0.5, 0.8], [3.0])


def test_a_symbol_can_have_settings_of_its_own():
    both = merged(*(batch(every(MINUTE, 3000), walk(3000, 1e-3), symbol) for symbol in "XY"))
    own = {"Y": {"bar": "1h", "model": "ewma", "alert_rate": "1/week", "timezone": "Asia/Kolkata"}}
    output, monitor = run(both, bar="5m", symbols=own)
    [x], [y] = monitor.statuses("X"), monitor.statuses("Y")
    assert (x.filter.name, x.bars, x.budget) == ("auto", 599, 1 / 288)
    assert (y.filter.name, y.bars, y.budget) == ("ewma", 50, 52 / 8760)
    assert {row.time % HOUR for row in output.rows if row.symbol == "Y"} == {30 * MINUTE}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"model": "garhc"}, "did you mean 'garch'"),
        ({"parameters": {"nope": 1}}, "no parameter 'nope'"),
        ({"parameters": {"step": 1}}, "use --bar"),
        ({"bar": "0s"}, "from 1ms to 4w"),
        ({"bar": ("1m", "60s")}, "given twice"),
        ({"bar": "1M"}, "not a length of time"),
        ({"timezone": "America/NewYork"}, "did you mean 'America/New_York'"),
        ({"timezone": "../etc"}, "no time zone"),
        ({"alert_rate": "0/day"}, "above 0"),
        ({"above": (-1.0,)}, "above 0"),
        ({"symbols": {"X": {"modle": "ewma"}}}, "did you mean 'model'"),
        ({"symbols": {"X": {"bar": 5}}}, "for the symbol 'X'"),
        ({"max_symbols": 0}, "at least 1"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        Monitor(Settings(**settings))


def test_symbols_beyond_the_cap_are_counted():
    _, monitor = run(merged(*(daily(walk(10), symbol) for symbol in "CBA")), max_symbols=2, model="ewma")
    assert (monitor.symbols, monitor.observations, dropped(monitor)) == (["C", "B"], 30, {"too_many_symbols": 10})


def test_a_removed_symbol_resolves_its_alert_and_can_come_back_new():
    prices = walk(300)
    prices[-1] *= 0.7
    output, monitor = run(daily(prices))
    assert monitor.status("X").state == "alert"
    assert [(alert.id, alert.status) for alert in monitor.remove("X").alerts] == [(output.alerts[-1].id, "resolved")]
    assert same(monitor.process(daily(prices)), output)


def test_a_model_that_fails_stops_no_other(monkeypatch):
    monitor = Monitor(Settings(symbols={"Y": {"model": "ewma"}}))
    first, second, third = pieces(merged(daily(walk(200), "X"), daily(walk(200), "Y")), [200, 202])
    monitor.process(first)
    with monkeypatch.context() as patch:
        patch.setattr(Ewma, "_advance", lambda *_: 1 / 0)
        assert [row.symbol for row in monitor.process(second).rows] == ["X"]
    monitor.process(third)
    assert dropped(monitor) == {"model_failed": 1}
    assert monitor.status("Y").row.volatility > 0


@pytest.mark.parametrize(
    ("length", "rate", "budget"),
    [
        (DAY, None, 2 / 252),
        (MINUTE, None, 1 / 1440),
        (HOUR, None, 1 / 24),
        (7 * DAY, None, 1 / 60),
        (DAY, "6/year", 6 / 365),
        (DAY, "1 per month", 12 / 365),
        (MINUTE, ".5/d", 1 / 2880),
        (SECOND, "2/hour", 1 / 1800),
    ],
)
def test_a_rate_becomes_alerts_per_bar(length, rate, budget):
    _, monitor = run(batch(every(length, 30), walk(30)), alert_rate=rate, model="ewma")
    assert monitor.status("X").budget == pytest.approx(budget)


def test_each_alert_fires_once_and_ends_once():
    output, _ = run(daily(eventful(4000, 0.01)), alert_rate="6/year")
    lives = {}
    for alert in output.alerts:
        lives.setdefault(alert.id, []).append(alert.status)
    assert len(raised(output, "volatility")) >= 2
    for first, *rest in lives.values():
        assert first == "firing" and "firing" not in rest and set(rest[:-1]) <= {"escalated"}


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1, SECOND, MINUTE, HOUR, 17 * HOUR, DAY, 3 * DAY, 400 * DAY, -HOUR, -9000 * DAY]),
            st.integers(1, 40),
            st.sampled_from([0, 1e-9, 0.01, 3, 300]),
            st.sampled_from([MONDAY] * 8 + [-(2**63), 2**63 - 1, -8 * 10**18, 8 * 10**18]),
        ),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from([None, "1s", "7m", "1h", "1d", "1w"]),
    st.sampled_from([{}, {"timezone": "Australia/Lord_Howe"}, {"calendar": "XNYS"}]),
    st.sampled_from(["auto", "ewma"]),
)
def test_no_stream_breaks_the_monitor(stretches, bar, market, model):
    monitor, time = Monitor(Settings(bar=bar, model=model, **market)), MONDAY
    for seed, (step, count, sigma, stray) in enumerate(stretches):
        times = np.clip(time + step * np.arange(1, count + 1, dtype=float), -9e18, 9e18).astype(np.int64)
        prices = np.exp(np.clip(np.random.default_rng(seed).normal(0, sigma, count), -700, 700))
        time = int(times[-1])
        times[0] = times[0] if stray == MONDAY else stray
        output = monitor.process(batch(times, prices, high=prices * 1.01, low=prices * 0.99))
        assert np.isfinite(column(output, "log_return")).all()
        assert not monitor.dropped["model_failed"]
        monitor.status("X", time)
        monitor = restarted(monitor)
    monitor.process(Clock(time, ["X"]))
    monitor.finish()
