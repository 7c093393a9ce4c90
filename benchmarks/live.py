"""What the daemon's benchmarks share: a loopback venue that is never the bottleneck, and the real command."""

import asyncio
import contextlib
import json
import re
import tempfile
from pathlib import Path

from websockets.frames import Frame, Opcode

from streamer.common.times import format_time
from tests.streamer.daemon.harness import Command
from tests.streamer.feeds.venues import Coinbase

_ORDER = "ac928c66-ca53-498f-9c13-a110027a60e8"


def frame(tick):
    """A Coinbase trade as it goes on the wire."""
    text = (
        f'{{"type":"match","trade_id":{tick.id},"maker_order_id":"{_ORDER}","taker_order_id":"{_ORDER}","side":"sell",'
        f'"size":"0.00523512","price":"{tick.price!r}","product_id":"{tick.symbol}","sequence":{tick.id},'
        f'"time":"{format_time(tick.time)}"}}'
    )
    return Frame(Opcode.TEXT, text.encode()).serialize(mask=False)


async def pour(venue, frames):
    """Send frames that were made beforehand, as fast as the client reads."""
    [client] = venue.clients
    for start in range(0, len(frames), 2000):
        client.transport.write(b"".join(frames[start : start + 2000]))
        await client.drain()


def total(metrics, name):
    """The sum of a metric's series."""
    return sum(map(float, re.findall(rf"\nvolmon_{name}(?:{{.*}})? (\S+)", metrics)))


async def scrape(volmon):
    return await asyncio.to_thread(volmon.get, "/metrics")


async def taken_in(volmon, ticks, every=0.05):
    """Wait until the monitor has dealt with so many ticks, and give the metrics that say so."""
    ways = ("ticks_total", "queue_merged_ticks_total", "queue_dropped_ticks_total", "feed_discarded_total")
    while True:
        metrics = await scrape(volmon)
        if sum(total(metrics, name) for name in ways) >= ticks:
            return metrics
        await asyncio.sleep(every)


@contextlib.asynccontextmanager
async def daemon_on_a_venue(symbols, settings, sink='type = "file"\npath = "alerts.jsonl"'):
    """`volmon run` with a state folder, and the venue that it has subscribed to."""
    async with Coinbase(symbols, beat=1.0) as venue:
        feed = f'type = "coinbase"\nurl = "{venue.url}"\nsymbols = {json.dumps(symbols)}\nsilent_after = 600'
        config = f'state_dir = "state"\n{settings}\n[[feeds]]\n{feed}\n[[sinks]]\n{sink}\n'
        with tempfile.TemporaryDirectory() as folder, Command(Path(folder), config) as volmon:
            await volmon.ready()
            await venue.subscribed()
            yield volmon, venue
