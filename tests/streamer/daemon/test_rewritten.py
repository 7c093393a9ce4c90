"""A followed file whose past is rewritten ends with what a replay of its present contents gives."""

import dataclasses

import pytest

from streamer.common.times import format_time
from streamer.files.recording import read_recording
from streamer.market.observations import Batch, Tick
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import PortfolioSettings, Settings
from streamer.schema.portfolios import Position
from tests.servers import eventually
from tests.streamer.daemon.harness import as_json, closes, configured, unbroken

FRANC = closes("2013", "2015-06", ("CHF",))
LEAP = next(place for place, tick in enumerate(FRANC) if format_time(tick.time, True) == "2015-01-15")


def scaled(ticks, factor):
    return [Tick(tick.symbol, tick.time, tick.price * factor) for tick in ticks]


def write(path, ticks):
    fresh = path.with_suffix(".new")
    fresh.write_text("date,CHF\n" + "".join(f"{format_time(tick.time, True)},{tick.price!r}\n" for tick in ticks))
    fresh.replace(path)


def following(path, **config):
    feeds = [{"type": "file", "path": str(path), "poll": 0.01, "symbols": ["CHF"]}]
    return configured(model="ewma", feeds=feeds, state_dir=str(path.parent / "state"), **config)


async def change(run, path, ticks):
    write(path, ticks)
    await eventually(lambda: run.rows and run.rows[-1].time == ticks[-1].time)


def told(run):
    return [alert for alert in run.alerts if alert.kind != "feed"]


REWRITES = {
    "split": lambda ticks: scaled(ticks, 0.5),
    "dividend": lambda ticks: scaled(ticks[:-1], 0.99) + ticks[-1:],
    "correction": lambda ticks: ticks[:-100] + scaled(ticks[-100:-99], 1.002) + ticks[-99:],
    "deleted row": lambda ticks: ticks[:-10] + ticks[-9:],
}


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("rewrite", REWRITES)
async def test_the_last_row_is_that_of_a_replay(tmp_path, rewrite, restart):
    write(path := tmp_path / "closes.csv", FRANC[:300])
    present = REWRITES[rewrite](FRANC[:301])
    async with following(path) as run:
        if not restart:
            await change(run, path, present)
    if restart:
        write(path, present)
        async with following(path) as run:
            pass
    replay = unbroken(present, model="ewma")
    assert as_json(run.rows[-1]) == as_json(replay.rows[-1])
    assert [alert.id for alert in told(run)] == [a.id for a in replay.alerts if a.time >= "2014-03-05"]


async def test_an_open_alert_keeps_its_id_and_a_recording_gives_the_same(tmp_path):
    write(path := tmp_path / "closes.csv", FRANC[:LEAP])
    async with following(path, recording={"folder": str(tmp_path / "recording")}) as run:
        await change(run, path, FRANC[: LEAP + 1])
        assert [alert.status for alert in told(run)] == ["firing"]
        await change(run, path, scaled(FRANC, 0.5))
    expected = [alert for alert in unbroken(FRANC, model="ewma").alerts if alert.time >= "2015-01-15"]
    assert [(a.id, a.status, a.time) for a in told(run)] == [(a.id, a.status, a.time) for a in expected]
    assert expected[-1].status == "resolved"
    monitor = Monitor(Settings(model="ewma"))
    assert [a for event in read_recording([tmp_path / "recording"]) for a in monitor.process(event).alerts] == told(run)


@pytest.mark.parametrize("factor", [1.0, 0.5])
async def test_a_file_that_keeps_only_its_last_rows_loses_nothing(tmp_path, factor):
    write(path := tmp_path / "closes.csv", FRANC[:300])
    async with following(path) as run:
        await change(run, path, scaled(FRANC[296:301], factor))
    assert run.rows[-1].volatility == pytest.approx(unbroken(FRANC[:301], model="ewma").rows[-1].volatility)
    assert told(run) == []


def test_a_split_is_no_loss_to_a_portfolio():
    ticks = closes("2013", "2014-06", ("CHF", "USD"))
    franc = [tick for tick in ticks[:-2] if tick.symbol == "CHF"]
    positions = (Position("CHF", value=1e6), Position("USD", value=1e6))
    settings = Settings(model="ewma", portfolios={"book": PortfolioSettings(positions=positions)})
    plain, split = Monitor(settings), Monitor(settings)
    for monitor in plain, split:
        monitor.process(Batch.of(ticks[:-2], dated=True))
    split.process(dataclasses.replace(Batch.of(scaled(franc, 0.5), dated=True, history=True), rewrites="all"))
    last_day = [scaled([tick], 0.5)[0] if tick.symbol == "CHF" else tick for tick in ticks[-2:]]
    assert (
        split.process(Batch.of(last_day, dated=True)).alerts == plain.process(Batch.of(ticks[-2:], dated=True)).alerts
    )
    assert split.groups.books()[0].value_at_risk == pytest.approx(plain.groups.books()[0].value_at_risk, rel=1e-4)
