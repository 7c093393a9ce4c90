"""One daemon that watches a symbol at two bar sizes, beside a symbol that has one."""

import json

import numpy as np

from streamer.common.times import DAY, MINUTE
from streamer.market.observations import Tick
from tests.servers import eventually, mosquitto
from tests.streamer.daemon.harness import as_json, mqtt_client, running
from tests.streamer.web.harness import site

KEYS = {"model": "ewma", "bar": "5m", "symbols": {"A": {"bar": ["5m", "1h"]}}}
PRICES = 100 * np.exp(np.random.default_rng(0).normal(0, 1e-3, 6000).cumsum())
TICKS = [Tick(symbol, 19_000 * DAY + n * MINUTE, price) for n, price in enumerate(PRICES.tolist()) for symbol in "AB"]


async def rows_of(ticks, **config):
    async with running(**config) as run:
        await run.pour(ticks, dated=False)
    return run.rows


def numbers(rows, series):
    return as_json([(row.time, row.price, row.volatility) for row in rows if row.series == series])


async def test_each_series_is_that_of_a_daemon_with_its_bar_alone_across_a_restart(tmp_path):
    halves = TICKS[:6014], TICKS[6014:]
    rows = [row for half in halves for row in await rows_of(half, state_dir=str(tmp_path), **KEYS)]
    for bar in ("5m", "1h"):
        assert numbers(rows, f"A@{bar}") == numbers(await rows_of(TICKS, model="ewma", bar=bar), "A") != []


async def test_metrics_the_api_and_mqtt_name_the_bar_only_where_there_are_several(tmp_path):
    with mosquitto(tmp_path) as broker:
        sinks = [{"type": "mqtt", "url": f"mqtt://127.0.0.1:{broker.port}"}]
        async with mqtt_client(broker, "volmon/state/+") as (_, received), site(sinks=sinks, **KEYS) as served:
            await served.pour(TICKS, dated=False)
            metrics, overview = await served.metrics(), await served.api("overview")
            hourly, first = [await served.api("symbol", name=name) for name in ("A@1h", "A")]
            await served.api("symbol", 404, name="A@1d")
            await eventually(lambda: len(dict(received)) == 3)
    latest = {row.series: row.volatility for row in served.rows}
    volatilities = {key[1:]: value for key, value in metrics.items() if key[0] == "annualised_volatility"}
    assert volatilities == {("A", "5m"): latest["A@5m"], ("A", "1h"): latest["A@1h"], ("B",): latest["B"]}
    assert metrics["symbols",] == 2
    assert {entry["symbol"]: entry["volatility"] for entry in overview["symbols"]} == latest
    assert (hourly["bar"], hourly["bars_kept"], first["symbol"]) == ("1h", len(numbers(served.rows, "A@1h")), "A@5m")
    states = {topic.removeprefix("volmon/state/"): json.loads(payload) for topic, payload in received}
    assert {name: state.get("bar") for name, state in states.items()} == {"A@5m": "5m", "A@1h": "1h", "B": None}
