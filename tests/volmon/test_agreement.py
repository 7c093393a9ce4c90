"""`replay`, `Monitor.push` and the command give the same estimates and alerts, also across `save` and `load`."""

import json
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest
import tomli_w

import volmon
from streamer.cli.app import main
from tests.exact_csv import read_csv_exactly

FIXTURE = Path(__file__).with_name("monitor-v1.volmon")
INTRADAY_FIXTURE = FIXTURE.with_name("intraday-monitor-v1.volmon")


def walk(times, symbols, deviation, seed=0):
    """A long frame in which every symbol has a wild stretch."""
    random, count = np.random.default_rng(seed), len(times)
    moves = (random.normal(size=(count, 1)) + random.normal(size=(count, len(symbols)))) * deviation
    moves[int(0.7 * count) : int(0.73 * count)] *= 8
    prices = (100 * np.exp(moves.cumsum(axis=0))).round(5).ravel()
    return pd.DataFrame({"time": np.repeat(times, len(symbols)), "symbol": symbols * count, "price": prices})


def daily():
    frame = walk(pd.bdate_range("2015-01-01", periods=500), ["A", "B", "C"], 0.01)
    positions = [{"symbol": "A", "units": 10.0}, {"symbol": "B", "value": -500.0}]
    books = {"portfolios": {"book": {"positions": positions, "var_limit": 80.0}}, "groups": {"all": {"factors": 1}}}
    return frame, {"horizons": ["5d"], "confidence": 0.975, "symbols": {"C": {"model": "har"}}} | books


def minutes():
    frame = walk(pd.date_range("2024-03-04", periods=2500, freq="min"), ["A"], 0.0004)
    frame["open"] = frame["price"].shift().fillna(100)
    ends = frame[["open", "price"]]
    return frame.assign(high=ends.max(axis=1) + 0.02, low=ends.min(axis=1) - 0.02), {"move": "2%/15m"}


def ticks():
    """They state no zone, and run through the hour that Berlin's clocks repeat."""
    seconds = np.random.default_rng(1).integers(1, 30_000, 6000).cumsum()
    times = pd.Timestamp("2024-10-26 12:00", tz="UTC") + pd.to_timedelta(seconds, "ms")
    frame = walk(times.tz_convert("Europe/Berlin").tz_localize(None), ["A"], 0.0002)
    frame["id"] = frame.index
    return pd.concat([frame[:100], frame[98:]]), {"bar": ["1m", "5m"], "timezone": "Europe/Berlin"}


@pytest.fixture(scope="module", params=[daily, minutes, ticks])
def case(request, tmp_path_factory):
    (frame, settings), folder = request.param(), tmp_path_factory.mktemp("case")
    frame.to_csv(folder / "tape.csv", index=False)
    (folder / "config.toml").write_text(tomli_w.dumps(settings))
    for kind in "csv", "parquet":
        words = ["replay", folder / "tape.csv", "--config", folder / "config.toml", "--out", folder, "--format", kind]
        assert main(list(map(str, words))) == 0
    alerts = [json.loads(line) for line in (folder / "alerts.jsonl").read_text().splitlines()]
    assert any(alert["kind"] == "volatility" for alert in alerts)
    return frame, settings, folder, alerts


def written(folder, name):
    table = read_csv_exactly(folder / f"{name}.csv")
    return table.assign(time=pd.to_datetime(table["time"], format="ISO8601").dt.as_unit("ns"))


def as_json(alerts):
    return json.loads(msgspec.json.encode(alerts))


def test_replay_and_parquet_hold_what_the_commands_files_do(case):
    frame, settings, folder, alerts = case
    heard = []
    result = volmon.replay(frame, sinks=heard.append, **settings)
    for name in ["estimates", *["groups", "group_members", "portfolios"] * ("groups" in settings)]:
        table = getattr(result, name)
        pd.testing.assert_frame_equal(table, pd.read_parquet(folder / f"{name}.parquet"), check_exact=True)
        table, expected = (each.drop(columns="unpriced", errors="ignore") for each in (table, written(folder, name)))
        pd.testing.assert_frame_equal(table, expected, check_exact=True, check_dtype=False)
    assert as_json(heard) == alerts
    for row, alert in zip(result.alerts.to_dict("records"), alerts, strict=True):
        assert row["time"] == pd.Timestamp(alert["time"])
        assert "known_at" not in alert or row["known_at"] == pd.Timestamp(alert["known_at"])
        stated = {
            key: value for key, value in alert.items() if value is not None and key not in ("time", "since", "known_at")
        }
        assert {key: row[key] for key in stated} == stated


def test_push_gives_every_row_and_alert_across_restarts(case, tmp_path):
    frame, settings, folder, alerts = case
    monitor, heard, rows = volmon.Monitor(**settings), [], {}
    expected = written(folder, "estimates")
    series = {(row.symbol, getattr(row, "bar", None)) for row in expected.itertuples()}

    def note():
        for symbol, bar in series:
            if symbol in monitor and (estimate := monitor[f"{symbol}@{bar}" if bar else symbol]).time:
                rows[symbol, bar, estimate.time] = [estimate[name] for name in expected.columns[2:] if name != "bar"]

    for number, row in enumerate(frame.to_dict("records")):
        heard += monitor.push(**row)
        note()
        if number % 211 == 0:
            monitor.save(tmp_path / "saved")
            monitor = volmon.Monitor.load(tmp_path / "saved")
    heard += monitor.finish()
    note()
    assert as_json(heard) == alerts
    pushed = [rows[row.symbol, getattr(row, "bar", None), row.time] for row in expected.itertuples()]
    np.testing.assert_array_equal(pushed, expected.drop(columns=["time", "symbol", "bar"], errors="ignore"))


def test_push_many_gives_the_same_however_it_is_cut(case):
    frame, settings, folder, alerts = case
    monitor, heard = volmon.Monitor(**settings), []
    for start in range(0, len(frame), 777):
        heard += monitor.push_many(**frame[start : start + 777])
    assert as_json(heard + monitor.finish()) == alerts
    last = written(folder, "estimates").query("symbol == 'A'").iloc[-1]
    assert monitor[f"A@{last.bar}" if "bar" in last else "A"].volatility == last.volatility


def test_a_monitor_saved_in_the_first_format_goes_on():
    frame, settings = daily()
    stored, fresh = volmon.Monitor.load(FIXTURE), volmon.Monitor(**settings)
    fresh.push_many(**frame[:900])
    for series in (fresh._core.series_of(name)[0] for name in "ABC"):  # the first format had nothing of these
        for name in series.plan.by_name.keys() & {"largest", "calibration", "shape calibration"}:
            span = series.plan.span(series.plan.by_name[name])
            series.block[span] = series.plan.blank[span]
    told = [[(each.kind, each.status, each.time) for each in one.push_many(**frame[900:])] for one in (stored, fresh)]
    assert told[0] == told[1] and {"risk", "volatility"} <= {kind for kind, _, _ in told[0]}
    assert [stored[name].volatility for name in "ABC"] == pytest.approx([fresh[name].volatility for name in "ABC"])


def test_an_intraday_monitor_saved_in_the_first_format_goes_on():
    frame, settings = minutes()
    stored, fresh = volmon.Monitor.load(INTRADAY_FIXTURE), volmon.Monitor(**settings)
    fresh.push_many(**frame[:900])
    told = [[(each.status, each.time) for each in one.push_many(**frame[900:])] for one in (stored, fresh)]
    assert told[0] == told[1] != [] and stored["A"].normal == pytest.approx(fresh["A"].normal)


if __name__ == "__main__":
    for path, (prices, keywords) in {FIXTURE: daily(), INTRADAY_FIXTURE: minutes()}.items():
        if not path.exists():
            first = volmon.Monitor(**keywords)
            first.push_many(**prices[:900])
            first.save(path)
