"""What the daemon's benchmarks share: a loopback venue that is never the bottleneck, and the real command."""

import asyncio
import contextlib
import http.client
import json
import re
import sys
import tempfile
from pathlib import Path

from websockets.protocol import State

from streamer.common.times import format_time
from tests.streamer.daemon.harness import Command
from tests.streamer.feeds.venues import Coinbase

A_FEED = 10_000
_HEAD = 40_000  # bytes
_ORDER = "ac928c66-ca53-498f-9c13-a110027a60e8"


def frame(tick):
    """A Coinbase trade as it goes on the wire."""
    return frames_at(tick.time, tick.id, [tick.symbol], [tick.price])[0]


def frames_at(time, number, symbols, prices):
    """The same for many symbols at once. Each text has from 126 to 65,535 bytes, so its length takes two."""
    start = (
        f'{{"type":"match","trade_id":{number},"maker_order_id":"{_ORDER}","taker_order_id":"{_ORDER}","side":"sell"'
    )
    end = f'"sequence":{number},"time":"{format_time(time)}"}}'
    pairs = zip(symbols, prices, strict=True)
    texts = (
        f'{start},"size":"0.00523512","price":"{price!r}","product_id":"{symbol}",{end}' for symbol, price in pairs
    )
    return [b"\x81\x7e" + len(text).to_bytes(2) + text.encode() for text in texts]


async def pour(venue, frames):
    """Send frames that were made beforehand, as fast as the client reads."""
    for start in range(0, len(frames), 2000):
        if not (client := next((each for each in venue.clients if each.state is State.OPEN), None)):
            sys.exit("The daemon fell so far behind that it missed a venue's ping. Run this on an idle machine.")
        client.transport.write(b"".join(frames[start : start + 2000]))
        await client.drain()


def total(metrics, name):
    """The sum of a metric's series."""
    return sum(map(float, re.findall(rf"\nvolmon_{name}(?:{{.*}})? (\S+)", metrics)))


async def scrape(volmon, whole=True):
    """The daemon's own metrics, which come first. Those of the symbols are read and dropped, if it is `whole`."""

    def read():
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", volmon.port)) as connection:
            connection.request("GET", "/metrics")
            response = connection.getresponse()
            head = response.read(_HEAD)
            while whole and response.read(1 << 20):
                pass
        return head.decode().partition("# HELP volmon_bars_total")[0]

    return await asyncio.to_thread(read)


async def taken_in(volmon, ticks, every=0.05):
    """Wait until the monitor has dealt with so many ticks, and give the metrics that say so."""
    ways = ("ticks_total", "queue_merged_ticks_total", "queue_dropped_ticks_total", "feed_discarded_total")
    while True:
        metrics = await scrape(volmon, whole=False)
        if sum(total(metrics, name) for name in ways) >= ticks:
            return metrics
        await asyncio.sleep(every)


@contextlib.asynccontextmanager
async def daemon_on_venues(symbols, settings, sink='type = "file"\npath = "alerts.jsonl"', **options):
    """`volmon run` with a state folder, and the venues that it has subscribed to: one for each `A_FEED` symbols."""
    async with contextlib.AsyncExitStack() as stack:
        config, venues = f'state_dir = "state"\n{settings}\n[[sinks]]\n{sink}\n', []
        for first in range(0, len(symbols), A_FEED):
            own = symbols[first : first + A_FEED]
            venues.append(await stack.enter_async_context(Coinbase(own, beat=1.0)))
            config += f'[[feeds]]\ntype = "coinbase"\nurl = "{venues[-1].url}"\n'
            config += f"symbols = {json.dumps(own)}\nsilent_after = 600\n"
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        volmon = stack.push(Command(folder, config).start(**options))
        await volmon.ready()
        for venue in venues:
            await venue.subscribed()
        yield volmon, venues
