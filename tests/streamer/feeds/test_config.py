import subprocess
import sys

import msgspec
import pytest
from rich.pretty import pretty_repr

from streamer.common.errors import InputError
from streamer.feeds.config import FeedConfig, merge_venues, parse_shorthand
from streamer.feeds.creation import create_feed
from streamer.files.tapes.base.options import TapeOptions

WS = {"type": "websocket", "url": "ws://127.0.0.1:9"}


@pytest.mark.parametrize(
    ("written", "table"),
    [
        ("Kraken:BTC/USD, ETH/USD", {"type": "kraken", "symbols": ["BTC/USD", "ETH/USD"]}),
        ("file:a:b.csv", {"type": "file", "path": "a:b.csv"}),
        ("mqtt://127.0.0.1:1884/fx/#", {"type": "mqtt", "url": "mqtt://127.0.0.1:1884", "topic": "fx/#"}),
        ("mqtts://127.0.0.1", {"type": "mqtt", "url": "mqtts://127.0.0.1", "topic": "ticks/#"}),
        (WS["url"], WS),
    ],
)
def test_shorthand(written, table):
    assert parse_shorthand(written) == msgspec.convert(table, FeedConfig)


@pytest.mark.parametrize(
    ("written", "words"),
    [("coinbse:X", "did you mean coinbase"), ("binance", "Name the symbols"), ("X", "VENUE:SYMBOL")],
)
def test_bad_shorthand(written, words):
    with pytest.raises(InputError, match=words):
        parse_shorthand(written)


def test_one_venue_gets_one_connection():
    merged = merge_venues([*map(parse_shorthand, ["alpaca:A", "file:x", "kraken:B", "alpaca:C"])])
    assert merged == [*map(parse_shorthand, ["alpaca:A,C", "file:x", "kraken:B"])]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"type": "mqtt", "url": "http://127.0.0.1"}, "must look like mqtt://"),
        ({"type": "mqtt", "url": "mqtt://me:hush/hush@127.0.0.1"}, "must look like mqtt://"),
        ({"type": "mqtt", "topic": "ticks/#/x"}, "not an MQTT topic"),
        ({"type": "mqtt", "password": "hush"}, "needs a username"),
        ({"type": "mqtt", "ca_file": "ca.pem"}, "mqtts://"),
        ({"type": "mqtt", "url": "mqtts://127.0.0.1", "ca_file": "absent.pem"}, "absent.pem"),
        ({"type": "mqtt", "timezone": "Mars/Olympus"}, "no time zone"),
        ({"type": "mqtt", "fields": {"bid": "b"}}, "both bid and ask"),
        ({"type": "alpaca", "symbols": ["A"], "key": "${VOLMON_UNSET}"}, "VOLMON_UNSET is not set"),
        ({"type": "binance", "symbols": [f"S{n}" for n in range(1025)]}, "1024 symbols"),
        (WS | {"url": "ws://127.0.0.1:port/?key=hush"}, "must look like wss://"),
        (WS | {"subscribe": "{symbol}"}, "list of symbols"),
        (WS | {"probe": "ping"}, "silent_after"),
        (WS | {"fields": {"symbol": ""}}, "exactly one"),
    ],
)
def test_mistakes_are_found_before_connecting(table, words):
    config = msgspec.convert(table, FeedConfig)
    with pytest.raises(InputError, match=words) as caught:
        create_feed(config, None, TapeOptions())
    assert "hush" not in str(caught.value) + repr(config) + pretty_repr(config)


def test_the_configuration_imports_no_client_library():
    code = "import sys, streamer.feeds.config; print({'aiohttp', 'aiomqtt', 'websockets', 'pyarrow'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
