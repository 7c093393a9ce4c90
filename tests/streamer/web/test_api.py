import json
import re
import time

import numpy as np
import pytest

import filters
from streamer.common.times import MINUTE, format_time
from streamer.market.observations import Batch, Tick
from tests.servers import eventually
from tests.streamer.daemon.harness import Hook, as_json, by_symbol, closes, unbroken
from tests.streamer.web.harness import before_the_leap, site, the_leap


async def next_message(response):
    text = b""
    while not text.endswith(b"\n\n"):
        text += await response.content.readany()
    return json.loads(text.split(b"\n\n")[0].removeprefix(b"data: "))


async def test_the_overview_ranks_searches_and_counts():
    async with site() as served:
        await served.pour([*before_the_leap(), *the_leap(), Tick("NEW", the_leap()[0].time, 1.0)])
        overview = await served.api("overview")
        franc = [row for row in served.rows if row.symbol == "CHF"]
        first, second, third, last = overview["symbols"]
        assert (first["symbol"], first["state"], first["time"], first["price"]) == ("CHF", "alert", "2015-01-15", 1.028)
        assert first["change"] == pytest.approx(franc[-1].volatility / franc[-21].volatility - 1)
        assert first["sparkline"] == pytest.approx([row.volatility for row in franc[-60:]], rel=1e-4)
        assert first["unusual"] > second["unusual"] > third["unusual"]
        assert (last["symbol"], last["state"], last["volatility"]) == ("NEW", "warming up", None)
        assert overview["counts"]["warming up"] == 1 and sum(overview["counts"].values()) == 4
        assert (await served.api("symbol", name="NEW"))["history"]["time"] == []

        found = await served.api("overview", search="u", limit=0)
        assert (found["matches"], found["symbols"]) == (1, [])


async def test_a_symbol_is_stale_unless_its_old_prices_are_still_coming_in():
    start = time.time_ns() // MINUTE * MINUTE - 4000 * MINUTE
    prices = np.exp(np.random.default_rng(0).normal(0, 0.001, 3900).cumsum()).tolist()
    overdue, replayed = ([Tick(s, start + bar * MINUTE, price) for bar, price in enumerate(prices)] for s in "AB")
    async with site(calendar="24/7") as served:
        served.daemon.feeds["tap"].history(Batch.of(overdue, history=True))
        await served.pour(replayed, dated=False)
        states = {entry["symbol"]: entry["state"] for entry in (await served.api("overview"))["symbols"]}
        assert states["A"] == "stale" and states["B"] in ("calm", "alert")


async def test_a_symbols_history_is_what_the_monitor_said():
    async with site() as served:
        await served.pour(closes())
        detail = await served.api("symbol", name="CHF")
    rows = [row for row in served.rows if row.symbol == "CHF"]
    history = detail["history"]
    assert history["time"] == [format_time(row.time, True) for row in rows]
    assert history["firing"] == [row.firing for row in rows]
    for name in ("price", "volatility", "volatility_low", "volatility_high", "pressure"):
        expected = [getattr(row, name) for row in rows]
        np.testing.assert_allclose(np.array(history[name], float), expected, rtol=1e-4, atol=1e-30)
    assert detail["notices"] == as_json([alert for alert in served.alerts if alert.symbol == "CHF"])
    assert max(reading["pressure"] for reading in detail["detectors"]) == pytest.approx(rows[-1].pressure)
    assert [sum(weights.values()) for weights in detail["beliefs"].values()] == pytest.approx([1] * 4)


@pytest.mark.parametrize("model", ["auto", "garch", "hmm", "heston"])
async def test_the_forecast_starts_from_the_next_bars_variance_and_reading_it_changes_nothing(model):
    early, late = closes(last="2014", symbols=("USD",)), closes(first="2014", last="2014-03", symbols=("USD",))
    async with site(model=model) as served:
        await served.pour(early)
        detail = await served.api("symbol", name="USD")
        bars_per_year = served.daemon.live.monitor.status("USD").bars_per_year
        await served.pour(late)
    assert detail["forecast"][0] ** 2 == pytest.approx(detail["next_variance"] * bars_per_year, rel=0.02)
    assert (detail["turbulence"] is not None) == filters.create(model).has_regimes
    assert by_symbol(served.rows) == by_symbol(unbroken(early + late, model=model).rows)


async def test_alerts_come_as_stories_with_the_open_ones_first():
    async with site() as served:
        await served.pour(closes(last="2016-06-25"))
        timelines = await served.api("alerts")
        assert len(await served.api("alerts", limit=2)) == 2
    assert timelines[0]["open"] and not timelines[-1]["open"]
    assert [story["open"] for story in timelines] == sorted((story["open"] for story in timelines), reverse=True)
    assert sum(len(story["notices"]) for story in timelines) == len(served.alerts)
    for story in timelines:
        assert story["notices"] == as_json([n for n in served.alerts if n.id == story["notices"][0]["id"]])
        assert story["open"] == (story["notices"][-1]["status"] in ("firing", "escalated"))


async def test_a_stream_gives_each_bar_once():
    async with site() as served:
        await served.pour(before_the_leap())
        async with served.session.get("/api/stream", params={"name": "CHF"}) as response:
            times = (await next_message(response))["symbol"]["history"]["time"]
            await served.pour(the_leap())
            while times[-1] != "2015-01-15":
                times += (await next_message(response))["symbol"]["history"]["time"]
    assert times == [format_time(row.time, True) for row in served.rows if row.symbol == "CHF"]


async def test_a_failing_sink_is_named_among_the_faults():
    async with Hook(answer=lambda body: 503) as hook, site(sinks=[{"type": "webhook", "url": hook.url}]) as served:
        assert (await served.api("overview"))["faults"] == []
        await served.pour(before_the_leap() + the_leap())
        [runner] = served.daemon.outbox.runners.values()
        await eventually(lambda: runner.faults.detail)
        [fault] = (await served.api("overview"))["faults"]
        assert hook.url in fault and "503" in fault


async def test_bad_questions_get_a_sentence_and_nothing_can_be_written():
    async with site() as served:
        for limit in ("x", "-1", "1001", ""):
            assert "limit must be" in (await served.api("overview", 400, limit=limit))["error"]
        assert "Name a symbol" in (await served.api("symbol", 400))["error"]
        assert await served.api("symbol", 404, name="XAU") == {"error": "XAU is not monitored."}
        async with served.session.post("/api/overview") as response:
            assert response.status == 405
        async with served.session.get("/") as response:
            assert "default-src 'none'" in response.headers["Content-Security-Policy"]


async def test_the_token_guards_the_page_and_the_api():
    async with site(http={"listen": "0", "token": "sesame"}) as served:
        for path in ("/", "/static/main.js", "/api/overview", "/api/alerts", "/api/stream"):
            for headers, status in (({}, 401), ({"Authorization": "Bearer sesame"}, 200)):
                async with served.session.get(path, headers=headers) as response:
                    assert response.status == status


async def test_metrics_can_be_limited_to_the_wildest_symbols():
    async with site(http={"listen": "0", "metric_symbols": 1}) as served:
        await served.pour(before_the_leap() + the_leap())
        async with served.session.get("/metrics") as response:
            named = set(re.findall(r'symbol="(\w+)"', await response.text()))
    assert named == {"CHF"} and len(served.daemon.bus.rows) > 1
