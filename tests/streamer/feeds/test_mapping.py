"""Messages as ticks: the field mapping, the generic websocket, and every parser under arbitrary input."""

import asyncio
import contextlib
import json
import logging
import math
import time

import msgspec
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.common.errors import InputError
from streamer.common.times import SECOND
from streamer.feeds.config import AlpacaConfig, BinanceConfig, CoinbaseConfig, KrakenConfig, MqttConfig
from streamer.feeds.transport.mapping import MappedParser
from streamer.feeds.transport.reconnecting import LostError
from streamer.feeds.venues.alpaca import Alpaca
from streamer.feeds.venues.binance import Binance
from streamer.feeds.venues.coinbase import Coinbase
from streamer.feeds.venues.kraken import Kraken
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import Tapes
from streamer.market.observations import NO_ID, Batch, trade_id
from tests.streamer.feeds import venues
from tests.streamer.feeds.receiver import Recorder, running

S = 1_700_000_000
T = S * SECOND
PLAIN = {"symbol": "X", "time": S, "price": 1.5}


def read_with(reader, message):
    async def read():
        reader.read(json.dumps(message).encode())
        reader.flush()

    reader.receiver = Recorder()
    asyncio.run(read())
    return reader.receiver


def read(message, **table):
    return read_with(
        MappedParser("test", msgspec.convert(table, MqttConfig), TapeOptions(timezone=table.get("timezone", "UTC"))),
        message,
    )


@pytest.mark.parametrize(
    ("message", "fields"),
    [
        (PLAIN, {}),
        ([PLAIN | {"price": "1.5"}], {}),
        (
            {"data": [{"s": "X", "p": 1.5, "t": S * 1000}]},
            {"records": "data", "symbol": "s", "price": "p", "time": "t"},
        ),
        ({"arg": {"pair": "X"}, "data": [{"price": 1.5, "time": S}]}, {"records": "data", "symbol": "arg.pair"}),
        ({"symbol": "X", "time": S, "last": [1.5, 9]}, {"price": "last.0"}),
        (["X", S, 1.5], {"symbol": "0", "time": "1", "price": "2"}),
        ({"symbol": "X", "rows": [[S, 1.5]]}, {"records": "rows", "time": "0", "price": "1"}),
        ({"symbol": "X", "time": S, "b": "1", "a": 2}, {"bid": "b", "ask": "a"}),
    ],
)
def test_shapes_of_message(message, fields):
    receiver = read(message, fields=fields)
    assert (receiver.trades, receiver.discards, receiver.received[0].id) == ([("X", T, 1.5)], {}, NO_ID)


@pytest.mark.parametrize(
    "change",
    [
        *({"price": price} for price in (None, True, "", [1], math.nan, 10**400)),
        *({"time": time} for time in (None, True, "soon", "9999-01-01", 1e300, 10**30)),
        *({"symbol": symbol} for symbol in (None, "", "X" * 201, ["X"])),
    ],
)
def test_malformed_values(change):
    receiver = read(PLAIN | change)
    assert (receiver.trades, receiver.discards) == ([], {"malformed": 1})


@pytest.mark.parametrize(("length", "taken"), [(200, True), (201, False)])
def test_feeds_and_tapes_have_one_limit_on_a_symbols_length(length, taken, tmp_path):
    assert bool(read(PLAIN | {"symbol": "X" * length}).trades) == taken
    (tape := tmp_path / "x.csv").write_text(f"date,symbol,close\n2024-01-10,{'X' * length},1\n")
    with contextlib.nullcontext() if taken else pytest.raises(InputError, match="limit of 200 characters"):
        assert [batch.symbols[0] for batch in Tapes([tape], TapeOptions())] == ["X" * length]


def test_each_record_is_judged_alone():
    records = [PLAIN | {"price": price} for price in ("inf", None, 0, -1)] + [PLAIN | {"symbol": "Y"}]
    receiver = read(
        [record | {"kind": "trade"} for record in records] + [PLAIN], symbols=["X"], fields={"where": {"kind": "trade"}}
    )
    assert [tick.price for tick in receiver.received] == [0, -1]
    assert receiver.discards == {"not_finite": 1, "malformed": 1, "other_symbol": 1, "unmatched": 1}


@pytest.mark.parametrize("price", [math.nan, math.inf, -math.inf])
def test_a_bare_nan_costs_only_its_own_tick(price):
    receiver = read([PLAIN, PLAIN | {"price": price}, PLAIN])
    assert (len(receiver.received), receiver.discards) == (2, {"malformed": 1})


def test_the_first_malformed_message_is_explained(caplog):
    read([{"symbol": "X", "time": S, "px": 1}] * 2)
    (line,) = caplog.messages
    assert "no number at 'price'" in line


def test_ids_ranges_and_zones():
    message = PLAIN | {"id": "a-1", "open": 1, "high": 2, "low": "?", "time": "2023-11-14 17:13:20"}
    (tick,) = read(message, timezone="America/New_York").received
    assert (tick.time, tick.id, tick.open, tick.high) == (T, trade_id("a-1"), 1, 2)
    assert math.isnan(tick.low)


@pytest.mark.parametrize("minutes", [1, 15, 60])
@pytest.mark.parametrize(
    ("zone", "start"), [("America/New_York", "2023-11-05 03:00"), ("Europe/Paris", "2023-10-28 22:00")]
)
def test_the_hour_that_autumn_repeats_is_kept(zone, start, minutes):
    times = pd.date_range(start, periods=360 // minutes, freq=f"{minutes}min", tz="UTC").as_unit("ns")
    for spelling in "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S%z":
        messages = [PLAIN | {"time": text} for text in times.tz_convert(zone).strftime(spelling)]
        assert [tick.time for tick in read(messages, timezone=zone).received] == times.asi8.tolist()


def test_an_empty_side_does_not_halve_the_price():
    assert read(PLAIN | {"b": 0, "a": 100}, fields={"bid": "b", "ask": "a"}).received[0].price == 0


def test_a_message_with_only_a_price():
    before = time.time_ns()
    (tick,) = read({"price": 2}, symbols=["X"], fields={"symbol": "", "time": ""}).received
    assert tick.symbol == "X"
    assert before <= tick.time <= time.time_ns()


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**70), 2**70) | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=3,
)


@pytest.mark.parametrize(
    ("server", "make"),
    [
        (venues.Server, lambda: MappedParser("test", MqttConfig(), TapeOptions())),
        (venues.Coinbase, lambda: Coinbase(CoinbaseConfig(symbols=("X",)))),
        (venues.Kraken, lambda: Kraken(KrakenConfig(symbols=("X",)))),
        (venues.Binance, lambda: Binance(BinanceConfig(symbols=("X",)))),
        (venues.Alpaca, lambda: Alpaca(AlpacaConfig(symbols=("X",), key="k", secret="s"))),
    ],
)
@given(draws=st.data())
def test_any_value_in_any_field_gives_a_sound_tick_or_none(server, make, draws):
    record = server().record("X", T, 1.5, 1)
    record[draws.draw(st.sampled_from(sorted(record)))] = draws.draw(VALUES)
    try:
        receiver = read_with(make(), server().wrap(record))
    except LostError:
        return
    assert len(receiver.received) + receiver.discards.total() <= 1
    assert all(map(math.isfinite, Batch.of(receiver.received).price))


async def test_a_generic_websocket_subscribes_probes_and_keeps_its_keys(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "websockets.server")
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("TOKEN", "hush-hush")
    table = {
        "headers": {"Authorization": "Bearer ${TOKEN}"},
        "subscribe": ['{"login": "${TOKEN}"}', '{"watch": "{symbol}"}'],
        "symbols": ["X", 'Y"'],
        "probe": '"anyone?"',
        "silent_after": 2,
    }
    async with (
        venues.Server() as server,
        running(type="websocket", url=server.url + "/?t=${TOKEN}", **table) as receiver,
    ):
        await receiver.until(lambda: len(server.heard) >= 4)
        await server.trade("X", T + 1, 1.5)
        await receiver.has(1)
        await next(iter(server.clients)).close(1008, "bad token hush-hush")
        await receiver.is_now("disconnected")
    assert server.heard[:4] == [{"login": "hush-hush"}, {"watch": "X"}, {"watch": 'Y"'}, "anyone?"]
    assert (server.requests[0].path, server.requests[0].headers["Authorization"]) == (
        "/?t=hush-hush",
        "Bearer hush-hush",
    )
    assert receiver.trades == [("X", T + 1, 1.5)]
    assert "bad token ***" in str(receiver.details)
    assert "hush" not in caplog.text + str(receiver.details) + receiver.name
