"""Each venue's feed against a loopback server that speaks its protocol."""

import asyncio
import contextlib
import itertools
import json
import logging
import math

import pytest

from streamer.common.times import SECOND
from streamer.feeds.transport import websocket
from streamer.feeds.transport.parser import LARGEST_MESSAGE
from tests.streamer.feeds import venues
from tests.streamer.feeds.receiver import running

T = 1_700_000_000 * SECOND
VENUES = {
    "coinbase": (venues.Coinbase, "BTC-USD", "ETH-USD"),
    "kraken": (venues.Kraken, "BTC/USD", "ETH/USD"),
    "binance": (venues.Binance, "BTCUSDT", "ETHUSDT"),
    "alpaca": (venues.Alpaca, "AAPL", "MSFT"),
}
every_venue = pytest.mark.parametrize("kind", VENUES)
every_exchange = pytest.mark.parametrize("kind", ["coinbase", "kraken", "binance"])


@pytest.fixture(autouse=True)
def alpaca_login(monkeypatch):
    monkeypatch.setenv("APCA_API_KEY_ID", venues.Alpaca.key)
    monkeypatch.setenv("APCA_API_SECRET_KEY", venues.Alpaca.secret)


@contextlib.asynccontextmanager
async def pair(kind, *, server=(), **table):
    make, *symbols = VENUES[kind]
    async with (
        make(symbols, **dict(server)) as venue,
        running(**{"type": kind, "url": venue.url, "symbols": symbols} | table) as receiver,
    ):
        yield venue, receiver, symbols[0]


@every_venue
async def test_trades_arrive_and_equal_times_are_kept(kind):
    async with pair(kind) as (venue, receiver, symbol):
        await venue.subscribed()
        sent = [(symbol, T + 123 * 10**6, 10.5), (VENUES[kind][2], T, 3.0), (symbol, T + 123 * 10**6, 10.5)]
        for trade in sent:
            await venue.trade(*trade)
        await receiver.has(3)
    assert receiver.trades == sent
    assert receiver.received[0].id != receiver.received[2].id
    assert (receiver.states, receiver.discards, receiver.gaps) == (["connecting", "connected"], {}, [])


@every_venue
async def test_bad_messages_are_counted_and_change_nothing_else(kind):
    async with pair(kind) as (venue, receiver, symbol):
        await venue.subscribed()
        await venue.trade(symbol, T, 1.0)
        malformed = ["", "{", "{}", "null", "7", b"\xff\xfe", "[" * 10**5, venue.frame(symbol, T, "cheap", 2)]
        await venue.send(*malformed, " " * (LARGEST_MESSAGE + 1), venue.frame("OTHER", T, 1.0))
        await venue.trade(symbol, T, "NaN")
        for price in (0.0, -37.0, 2.0):
            await venue.trade(symbol, T + SECOND, price)
        await receiver.has(4)
    assert [tick.price for tick in receiver.received] == [1.0, 0.0, -37.0, 2.0]
    assert receiver.discards == {"malformed": len(malformed), "oversized": 1, "other_symbol": 1, "not_finite": 1}
    assert (receiver.states, receiver.gaps) == (["connecting", "connected"], [])


async def test_a_frame_too_large_to_hold_is_counted_and_costs_one_connection():
    async with pair("coinbase") as (venue, receiver, symbol):
        await venue.subscribed()
        await venue.send(" " * (9 * LARGEST_MESSAGE))
        await receiver.is_now("connected", times=2)
        await venue.trade(symbol, T, 1.0)
        await receiver.has(1)
    assert receiver.discards == {"oversized": 1}


@every_exchange
async def test_repeats_and_stragglers_are_dropped_and_only_real_gaps_reported(kind):
    async with pair(kind) as (venue, receiver, symbol):
        await venue.subscribed()
        await venue.send(*(venue.frame(symbol, T + n * SECOND, float(n), n) for n in (1, 1, 3, 2, 2, 4, 9)))
        await receiver.until(lambda: receiver.gaps)
    assert [tick.id for tick in receiver.received] == [1, 3, 4, 9]
    assert receiver.discards == {"duplicate": 2, "out_of_order": 1}
    assert receiver.gaps == [(symbol, T + 9 * SECOND, 4)]


async def test_a_wild_id_does_not_shut_out_later_trades():
    async with pair("coinbase") as (venue, receiver, symbol):
        await venue.subscribed()
        await venue.send(*(venue.frame(symbol, T + i * SECOND, 1.0, n) for i, n in enumerate((1, 2**63 - 1, 2, 3))))
        await receiver.has(4)


@pytest.mark.parametrize(
    ("kind", "recovered", "repeated"), [("coinbase", [80], 0), ("kraken", range(61, 81), 30), ("binance", [], 0)]
)
async def test_after_a_reconnection_replays_fill_what_they_can_and_the_rest_is_a_gap(kind, recovered, repeated):
    async with pair(kind) as (venue, receiver, symbol):
        await venue.subscribed()
        for n in range(1, 61):
            await venue.trade(symbol, T + n * SECOND, 1.0)
        for n in range(61, 81):
            venue.frame(symbol, T + n * SECOND, 1.0)
        await venue.hang_up()
        await venue.subscribed()
        await venue.trade(symbol, T + 81 * SECOND, 1.0)
        await receiver.has(61 + len(recovered))
    assert [tick.id for tick in receiver.received] == [*range(1, 61), *recovered, 81]
    assert receiver.discards["duplicate"] == repeated
    assert sum(missed for *_, missed in receiver.gaps) == 20 - len(recovered)
    assert receiver.states == ["connecting", "connected", "disconnected", "connected"]


@every_venue
@pytest.mark.parametrize("from_the_start", [True, False])
async def test_a_socket_that_answers_pings_but_is_dead_is_replaced(kind, from_the_start):
    async with pair(kind, silent_after=0.6) as (venue, receiver, _):
        if not from_the_start:
            await receiver.is_now("connected")
        venue.mute = True
        await receiver.is_now("silent")
        assert "no sign of life" in receiver.details[receiver.states.index("silent")]
        assert ("connected" in receiver.states) != from_the_start
        venue.mute = False
        await receiver.until(lambda: receiver.states[-1] == "connected")
    assert len(venue.attempts) >= 2


async def test_a_late_pong_does_not_end_a_connection_whose_trades_still_come(monkeypatch):
    monkeypatch.setattr(websocket, "PONG_SECONDS", 0.02)
    async with pair("coinbase") as (venue, receiver, symbol):
        await venue.subscribed()
        [client] = venue.clients
        client.transport.pause_reading()  # The venue now answers no ping.
        for number in range(1, 31):
            await venue.trade(symbol, T + number * SECOND, 1.0)
            await receiver.has(number)
            await asyncio.sleep(0.01)
        client.transport.resume_reading()
        assert receiver.states == ["connecting", "connected"]


async def test_quiet_symbols_and_closed_markets_keep_their_connection():
    async def stay_quiet(kind):
        async with pair(kind, silent_after=1.2) as (venue, receiver, _):
            await asyncio.sleep(3)
        return len(venue.attempts), receiver.states

    assert await asyncio.gather(*map(stay_quiet, VENUES)) == [(1, ["connecting", "connected"])] * len(VENUES)


@every_exchange
async def test_a_wrong_symbol_is_named_and_the_others_go_on(kind):
    async with pair(kind, symbols=["NO-SUCH", VENUES[kind][1].lower()]) as (venue, receiver, symbol):
        await venue.subscribed()
        await venue.trade(symbol, T, 1.0)
        await receiver.has(1)
    assert list(receiver.refusals) == ["NO-SUCH"]
    assert f"look like {symbol}" in receiver.refusals["NO-SUCH"]
    assert len(venue.attempts) == 1


@every_exchange
async def test_a_feed_with_only_wrong_symbols_fails(kind):
    async with pair(kind, symbols=["NO-SUCH"]) as (_, receiver, _):
        await receiver.task
    assert receiver.states == ["connecting", "failed"]
    assert "NO-SUCH" in receiver.details[-1]


async def test_a_symbol_that_never_trades_is_pointed_out(monkeypatch, caplog):
    monkeypatch.setattr("streamer.feeds.transport.protocol._FIRST_TRADE_WAIT", 0.01)
    async with pair("binance", symbols=["BTCUSTD"]) as (_, receiver, _):
        await receiver.until(lambda: "no trade of BTCUSTD" in caplog.text)


async def test_an_error_on_a_working_connection_is_logged_once(caplog):
    async with pair("coinbase") as (venue, receiver, symbol):
        await venue.subscribed()
        await venue.send(*[{"type": "error", "message": "Slow \x1b[2J"}] * 2, venue.frame(symbol, T, 1.0))
        await receiver.has(1)
    assert caplog.messages == [r"coinbase reported an error: Slow \x1b[2J."]
    assert receiver.discards == {"error": 2}


@pytest.mark.parametrize(("status", "words"), [(451, "this country"), (401, "login"), (404, "check the url")])
async def test_a_refused_handshake_is_explained_and_not_tried_again(status, words):
    async with pair("binance", server={"status": status}) as (venue, receiver, _):
        await receiver.task
    assert (receiver.states, len(venue.attempts)) == (["connecting", "failed"], 1)
    assert f"HTTP {status}" in receiver.details[-1]
    assert words in receiver.details[-1]


async def test_a_refusal_after_the_feed_has_worked_is_waited_out():
    async with pair("coinbase") as (venue, receiver, _):
        await receiver.is_now("connected")
        venue.status = 403
        await venue.hang_up()
        await receiver.is_now("disconnected", times=3)
        venue.status = None
        await receiver.is_now("connected", times=2)


async def test_retry_after_is_obeyed():
    async with pair("binance", server={"status": 429, "headers": {"Retry-After": "1"}}) as (venue, receiver, _):
        await receiver.until(lambda: len(venue.attempts) >= 2)
    assert venue.attempts[1] - venue.attempts[0] >= 1


async def test_a_server_that_accepts_and_hangs_up_is_tried_ever_more_slowly():
    async with pair("coinbase", backoff=(0.02, 60)) as (venue, _, _):
        for _ in range(5):
            await venue.subscribed()
            await venue.hang_up()
    waits = [later - earlier for earlier, later in itertools.pairwise(venue.attempts)]
    assert all(wait >= 0.02 * 2**n for n, wait in enumerate(waits))


async def test_binance_leaves_a_server_that_is_shutting_down():
    async with pair("binance") as (venue, receiver, _):
        await venue.subscribed()
        await venue.send({"stream": "!serverShutdown", "data": {"e": "serverShutdown", "E": 1}})
        await receiver.is_now("connected", times=2)


async def test_a_refused_login_is_explained_without_the_secret(monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.INFO, "websockets.server")
    caplog.handler.setLevel(logging.DEBUG)
    monkeypatch.setenv("APCA_API_SECRET_KEY", "not-the-secret")
    async with pair("alpaca") as (_, receiver, _):
        await receiver.task
    assert receiver.states == ["connecting", "failed"]
    assert "check the key and the secret" in receiver.details[-1]
    assert "not-the-secret" not in caplog.text + str(receiver.details)


async def test_alpaca_keeps_nanoseconds_and_leaves_out_prints_that_are_not_the_market():
    async with pair("alpaca") as (venue, receiver, symbol):
        await venue.subscribed()
        trade = venue.record(symbol, T + 123_456_789, 100.0, 1)
        others = [{"T": "x", "S": symbol, "i": 1, "p": 1.0, "a": "C"}, {"T": "b", "S": symbol, "c": 1.5}]
        await venue.send(
            [
                trade | {"c": ["@", "Z"], "p": 90.0},
                trade | {"c": ["@", "I"]},
                trade | {"p": None},
                *others,
                trade,
                trade | {"x": "D"},
            ]
        )
        await receiver.has(2)
    assert receiver.trades == [(symbol, T + 123_456_789, 100.0)] * 2
    assert receiver.received[0].id != receiver.received[1].id
    assert receiver.discards == {"irregular": 2, "malformed": 1}


async def test_a_burst_loses_nothing():
    async with pair("coinbase") as (venue, receiver, symbol):
        await venue.subscribed()
        trade = json.loads(venue.frame(symbol, T, math.pi))
        await venue.send(*(trade | {"trade_id": n} for n in range(20_000)))
        await receiver.has(20_000)
    assert [tick.id for tick in receiver.received] == list(range(20_000))
