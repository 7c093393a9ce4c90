"""A user's own detectors, feeds and sinks, and the checks that ship for them."""

import asyncio
import contextlib
import json
import math
import time
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import filters
import volmon
from detectors.catalogue import DETECTORS
from tests.streamer.feeds.venues import Coinbase
from volmon import testing

MOVES = np.random.default_rng(0).normal(0, 0.01, 600)
MOVES[[300, 450]] = 0.09, -0.09
PRICES = 100 * np.exp(MOVES.cumsum())


class Falls(volmon.Detector):
    typical_threshold, growth = 4.0, 0.1

    def strength(self, recent):
        return max(-recent.move, 0) / math.sqrt(recent.usual_square)


class Forgetful(Falls):
    bars = 0

    def strength(self, recent):
        self.bars += 1
        return super().strength(recent) * (1 + self.bars / 1e6)


@pytest.mark.parametrize("spacing", ["D", "5min"])
def test_an_own_detector_fires_on_daily_and_intraday_bars_and_across_a_restart(spacing, tmp_path):
    prices = pd.Series(PRICES, pd.date_range("2024-01-01", periods=600, freq=spacing), name="A")
    settings = {"detectors": Falls(), "thresholds": {"Falls": 5}, "symbols": {"A": {"seed": 1}}}
    firing = volmon.replay(prices, **settings).alerts.query("status == 'firing' and kind == 'volatility'")
    assert firing["time"].dt.tz_localize(None).tolist() == [prices.index[450]]
    assert firing["detectors"].iloc[0][0]["name"] == "Falls"

    monitor = volmon.Monitor(**settings)
    monitor.push_many("A", prices.index[:400], prices[:400])
    monitor.save(tmp_path / "saved")
    with pytest.raises(volmon.InputError, match="Falls, which must be given again"):
        volmon.Monitor.load(tmp_path / "saved")
    later = volmon.Monitor.load(tmp_path / "saved", detectors=[Falls()])
    assert firing["id"].iloc[0] in [alert.id for alert in later.push_many("A", prices.index[400:], prices[400:])]


def test_a_detector_that_raises_is_reported():
    class Broken(volmon.Detector):
        def strength(self, recent):
            return 1 / 0

    assert "ZeroDivisionError" in volmon.replay(PRICES, detectors=[Broken()], time_column="none").warnings[0]


def test_a_sink_that_raises_costs_the_others_no_alert():
    heard = []
    with pytest.raises(ZeroDivisionError):
        monitor = volmon.Monitor(sinks=[lambda alert: 1 / 0, heard.append])
        monitor.push_many("A", pd.date_range("2024-01-01", periods=600), PRICES)
    assert heard == replayed()


@pytest.mark.parametrize("model", [filters.Auto, filters.Har, filters.Parkinson])
def test_built_in_models_pass_the_shipped_check(model):
    testing.check_model(model)


@pytest.mark.parametrize("name", ["onset", "kl"])
def test_built_in_detectors_pass_the_shipped_check(name):
    testing.check_detector(DETECTORS[name]())


def test_the_shipped_checks_find_faults():
    class Unsaved(volmon.VarianceModel):
        name, mean = "unsaved", 1e-4

        def observe(self, bar):
            self.mean += (bar.close**2 - self.mean) / 20
            return self.mean

    async def pairs(symbols):
        yield symbols[0], 1.0

    for check, promise in [
        (lambda: testing.check_model(Unsaved), "goes on exactly"),
        (lambda: testing.check_detector(Forgetful()), "all that it remembers"),
        (lambda: testing.check_feed(pairs, ["A"]), "symbol, time, price"),
        (lambda: testing.check_sink(lambda: lambda alert: f"{alert.volatility:.0%}"), "takes every notice"),
    ]:
        with pytest.raises(AssertionError, match=promise):
            check()


async def closes(start=0, stop=600, then=None):
    for day in range(start, stop):
        yield "A", date(2024, 1, 1) + timedelta(day), PRICES[day]
    if then:
        await then()


def replayed(**settings):
    heard = []
    volmon.replay(pd.Series(PRICES, pd.date_range("2024-01-01", periods=600), name="A"), sinks=heard.append, **settings)
    assert heard
    return heard


async def test_watch_gives_replays_alerts_to_the_loop_and_to_every_kind_of_sink(tmp_path, capfd):
    plain, awaited = [], []

    async def send(alert):
        awaited.append(alert)

    sinks = [plain.append, send, {"type": "file", "path": tmp_path / "alerts.jsonl"}]
    heard = [alert async for alert in volmon.watch(closes(), sinks=sinks, detectors=["onset", Falls()])]
    assert heard == plain == awaited == replayed(detectors=["onset", Falls()])
    lines = (tmp_path / "alerts.jsonl").read_text().splitlines()
    assert [json.loads(line)["id"] for line in lines] == [alert.id for alert in heard]
    assert capfd.readouterr() == ("", "")


async def test_leaving_watch_saves_its_state(tmp_path):
    stream = volmon.watch(closes(0, 301, asyncio.Event().wait), state_dir=tmp_path)
    async with contextlib.aclosing(stream):
        first = await anext(stream)
    rest = [alert async for alert in volmon.watch(closes(301), state_dir=tmp_path)]
    assert [first, *rest] == replayed()


async def test_watch_raises_what_went_wrong():
    async def fail():
        raise ConnectionError("the broker hung up")

    with pytest.raises(ConnectionError, match="hung up"):
        await anext(volmon.watch(closes(0, 5, fail)))
    with pytest.raises(volmon.InputError, match="did you mean coinbase"):
        await anext(volmon.watch("coinbas:BTC-USD"))


async def test_watch_follows_a_venue_until_it_is_cancelled():
    before, heard = asyncio.all_tasks(), asyncio.Queue()
    async with Coinbase(["BTC-USD"]) as venue:

        async def listen():
            feed = {"type": "coinbase", "symbols": ["BTC-USD"], "url": venue.url}
            async for alert in volmon.watch(feed, move="8%/1m"):
                heard.put_nowait(alert)

        listening = asyncio.create_task(listen())
        await venue.subscribed()
        times = time.time_ns() - 60 * 10**9 * np.arange(600, 0, -1)
        await venue.send(*(venue.frame("BTC-USD", int(at), price) for at, price in zip(times, PRICES, strict=True)))
        alert = await heard.get()
        listening.cancel()
        await asyncio.wait([listening])
    assert (alert.kind, alert.symbol, alert.status) == ("volatility", "BTC-USD", "firing")
    assert asyncio.all_tasks() == before
