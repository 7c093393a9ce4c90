"""Every shape of input gives the same prices, and bad input gets a plain sentence."""

import json
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import volmon
from streamer.cli.app import main
from streamer.schema.codec import decode_state, encode_state

WTI = Path(__file__).parents[2] / "replay_data" / "wti.csv"
DAYS = pd.bdate_range("2020-01-01", periods=120)
WIDE = pd.DataFrame(100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (120, 2)).cumsum(0)), DAYS, ["AAPL", "MSFT"])
LONG = WIDE.stack().rename_axis(["date", "ticker"]).rename("close").reset_index()
FIELDS = {"Close": WIDE, "High": WIDE * 1.01, "Low": WIDE * 0.99, "Open": WIDE * 1.001, "Volume": WIDE * 0 + 5}
YAHOO = pd.concat(FIELDS, axis=1, names=["Price", "Ticker"]).rename_axis("Date")
SHAPES = {
    "wide": WIDE,
    "newest first": WIDE[::-1],
    "periods": WIDE.to_period("D"),
    "dates": WIDE.set_axis(DAYS.date),
    "text": WIDE.set_axis(DAYS.strftime("%Y-%m-%d")),
    "nullable": WIDE.astype("Float64"),
    "long": LONG,
    "long, shuffled": LONG.sample(frac=1, random_state=0),
    "categories": LONG.astype({"ticker": "category"}),
    "two-level index": LONG.set_index(["date", "ticker"]),
    "stacked": WIDE.stack(),
    "several": [WIDE["AAPL"], WIDE[["MSFT"]]],
    "by symbol": {name: YAHOO.xs(name, axis=1, level=1) for name in WIDE},
    "yfinance": YAHOO,
    "yfinance by ticker": YAHOO.swaplevel(axis=1).sort_index(axis=1),
    "yfinance, unnamed": YAHOO.rename_axis(None).rename_axis([None, None], axis=1),
    "yfinance, reset": YAHOO.reset_index(),
    "arrow": pa.Table.from_pandas(LONG),
    "polars": pl.from_pandas(LONG).with_columns(pl.col("date").dt.date(), pl.col("ticker").cast(pl.Categorical)),
    "polars, lazy": pl.from_pandas(WIDE.rename_axis("day").reset_index()).lazy(),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_reads_alike(shape):
    tidy = volmon.read(SHAPES[shape]).sort_values(["time", "symbol"])
    assert tidy[["time", "symbol", "price"]].to_numpy().tolist() == LONG.to_numpy().tolist()
    if "yfinance" in shape:
        assert set(tidy["volume"]) == {5}
        np.testing.assert_array_equal(tidy["high"], 1.01 * tidy["price"])


@pytest.mark.parametrize("prices", [WIDE["AAPL"].to_numpy(), list(WIDE["AAPL"]), pl.Series(WIDE["AAPL"].to_numpy())])
def test_prices_without_times_can_be_declared_daily_closes(prices):
    assert volmon.read(prices, time_column="none")["price"].tolist() == WIDE["AAPL"].tolist()


def test_a_share_may_be_called_low():
    assert set(volmon.read(WIDE["AAPL"].rename("LOW"))["symbol"]) == {"LOW"}


def test_every_vendors_file_reads_the_same_again_from_its_tidy_frame(data):
    for path in sorted(set(data.glob("vendor/*.csv")) - {data / "vendor" / "expected.csv"}):
        tidy = volmon.read(path)
        pd.testing.assert_frame_equal(*(each.drop(columns="id", errors="ignore") for each in (volmon.read(tidy), tidy)))


def test_returns_are_taken_when_declared_and_refused_with_a_hint_when_not():
    returns = np.log(WIDE["AAPL"]).diff()
    with pytest.raises(volmon.InputError, match='look like returns, not prices; add returns="decimal" or'):
        volmon.replay(returns)
    declared = volmon.replay(returns * 100, returns="percent").estimates
    np.testing.assert_allclose(declared["volatility"], volmon.replay(WIDE["AAPL"]).estimates["volatility"])


@pytest.mark.parametrize(("kind", "scale"), [("simple", 1), ("simple-percent", 100)])
def test_simple_returns_rebuild_the_prices(kind, scale):
    rebuilt = volmon.read(WIDE["AAPL"].pct_change() * scale, returns=kind)["price"]
    np.testing.assert_allclose(rebuilt, 100 * WIDE["AAPL"] / WIDE["AAPL"].iloc[0])


@pytest.mark.parametrize(
    ("call", "sentence"),
    [
        (lambda: volmon.replay(WIDE, alert_rat="2/year"), "did you mean 'alert_rate'"),
        (lambda: volmon.replay(WIDE, alert_rate=2), "alert_rate must be text"),
        (lambda: volmon.replay(WIDE, model="garhc"), "did you mean 'garch'"),
        (lambda: volmon.replay(WIDE, above=80), "for 80%, write 0.8"),
        (lambda: volmon.replay(WIDE, symbols=["AAPL"]), "use symbol"),
        (lambda: volmon.replay(WIDE, returns=True), "returns must be"),
        (lambda: volmon.replay(WIDE[:0]), "no rows"),
        (lambda: volmon.replay(pd.DataFrame()), "no rows"),
        (lambda: volmon.replay([]), "no prices"),
        (lambda: volmon.replay(None), "must be a Series"),
        (lambda: volmon.replay("absent.csv"), "absent.csv: No such file"),
        (lambda: volmon.replay(WIDE).plot(), "choose a symbol to plot from AAPL"),
        (lambda: volmon.replay(WIDE, days=5), "^days= is for a feed"),
        (lambda: volmon.replay(WIDE, parameters=3), "parameters must be a table"),
        (lambda: volmon.replay(WIDE, header_line=-1), "header_line must be at least 0"),
        (lambda: volmon.replay("a --b.csv"), "^a --b.csv: No such file"),
        (lambda: volmon.replay(WIDE.pct_change() - (WIDE > 101), returns="simple"), "loss of 100% or more|too large"),
        (lambda: volmon.backtest(WIDE, confidence=[0.95, 0.99]), "takes one confidence"),
        (lambda: volmon.backtest(WIDE, events=3), "a path or a frame"),
        (lambda: volmon.backtest(WIDE, events=LONG[["ticker"]]), "the frame of events: it lists no events"),
        (lambda: volmon.risk(WIDE), "give positions=, or"),
        (lambda: volmon.risk(WIDE, var_limit=5), "need a portfolio: add positions=$"),
        (lambda: volmon.risk(WIDE, WIDE), "the frame of positions: positions need a header"),
        (lambda: volmon.risk(WIDE, pd.DataFrame(columns=["symbol", "units"])), "'book' holds nothing"),
        (lambda: volmon.risk(WIDE, add={"AAPL": "many"}), "a number of units"),
        (lambda: volmon.sweep(WIDE, test_from="soon"), "^test_from= takes a date"),
        (lambda: volmon.why(symbol="AAPL", at="2020-03-02"), "give prices"),
        (lambda: volmon.Monitor(config="absent.toml"), "Cannot read absent.toml"),
        (lambda: volmon.Monitor().push("A", "yesterday", 1), "is not a time"),
        (lambda: volmon.Monitor().push("A", pd.NaT, 1), "is not a time"),
        (lambda: volmon.Monitor().push("A", DAYS[0], "dear"), "must be a number"),
        (lambda: volmon.Monitor().push(7, DAYS[0], 1), "a symbol must be text"),
        (lambda: volmon.Monitor().push_many("A", DAYS[:2], [1.0]), "time has 2 values"),
        (lambda: volmon.Monitor().save("absent/monitor"), "cannot write absent/monitor"),
        (lambda: volmon.Monitor.load(WTI), "not a saved state"),
    ],
)
def test_bad_input_gets_a_plain_sentence(call, sentence):
    with pytest.raises(volmon.InputError, match=sentence):
        call()


def test_every_way_to_write_a_time_agrees():
    moment = datetime(2024, 7, 1, 13, 30, tzinfo=UTC)
    local, seconds = datetime(2024, 7, 1, 9, 30), int(moment.timestamp())
    zoned = pd.Timestamp(moment).tz_convert("Asia/Tokyo")
    times = [moment, local, zoned, np.datetime64(local), str(local), "2024-07-01T13:30Z", seconds, seconds * 1e3]
    arrays = [
        pd.Series([zoned]),
        pd.DatetimeIndex([local]),
        pl.Series([moment]),
        pa.array([moment]),
        np.array([seconds]),
    ]
    for time in [*times, *([each] for each in times), *arrays]:
        monitor = volmon.Monitor(timezone="America/New_York")
        monitor.push("A", seconds - 60, 100)
        monitor.push_many("A", time, [101]) if np.ndim(time) else monitor.push("A", time, 101)
        assert monitor["A"].time == moment, time


def test_a_bad_price_is_counted_and_an_estimate_waits_for_a_bar():
    monitor = volmon.Monitor()
    monitor.push("A", date(2024, 1, 1), 100)
    monitor.push("A", date(2024, 1, 2), float("nan"))
    assert (monitor.dropped, list(monitor), "B" in monitor) == ({"not_finite": 1}, ["A"], False)
    assert (monitor["A"].time, monitor["A"].state) == (None, "warming up")


def test_a_monitor_from_a_later_release_is_refused(tmp_path):
    volmon.Monitor().save(path := tmp_path / "saved")
    path.write_bytes(encode_state(decode_state(path.read_bytes()) | {"version": 99}))
    with pytest.raises(volmon.InputError, match="upgrade volmon"):
        volmon.Monitor.load(path)


def test_a_backtest_has_the_commands_scores_and_a_symbol_stays_text(tmp_path):
    name, tidy = "<i>$x^$", volmon.read(WTI)[:1200]
    tidy.assign(symbol=name).to_csv(tape := tmp_path / "tape.csv", index=False)
    assert main(["backtest", str(tape), "--out", str(tmp_path)]) == 0
    test, result = volmon.backtest({name: tidy.drop(columns="symbol")}), volmon.replay(tape)
    assert test.scores == json.loads((tmp_path / "scores.json").read_text())
    test.to_html(tmp_path / "own.html")
    assert (tmp_path / "own.html").read_text() == (tmp_path / "report.html").read_text()
    assert "&lt;i&gt;" in result._repr_html_()
    result.plot().savefig(tmp_path / "plot.png")


def test_importing_loads_nothing_heavy_and_nothing_prints():
    script = f"""
import sys, volmon
assert not {{"numpy", "pandas", "numba"}} & set(sys.modules)
assert all(getattr(volmon, name) for name in volmon.__all__)
assert "skipped 290 with no price" in volmon.replay({str(WTI)!r}).warnings[0]
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
