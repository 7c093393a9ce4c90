"""Traffic captured from the venues, served over loopback and compared with a plain reading by json and numpy."""

import gzip
import json

import numpy as np

from tests.streamer.feeds import venues
from tests.streamer.feeds.receiver import running


def received(path):
    return [line.partition(": ")[2] for line in path.read_text().splitlines() if line[:1].isdigit()]


def nanoseconds(text):
    return int(np.datetime64(text.removesuffix("Z"), "ns").astype(np.int64))


async def play(kind, frames, expected):
    symbols = sorted({symbol for symbol, *_ in expected})
    async with venues.Server() as server, running(type=kind, url=server.url, symbols=symbols) as receiver:
        await receiver.until(lambda: server.heard)
        await server.send(*frames)
        await server.hang_up()
        await receiver.is_now("disconnected")
    assert [(tick.symbol, tick.time, tick.price, tick.id) for tick in receiver.received] == expected
    return receiver


async def test_coinbase(data):
    frames = received(data / "frames/coinbase_exchange_cryptofeed.log")
    matches = [message for message in map(json.loads, frames) if message["type"] == "match"]
    expected = [(m["product_id"], nanoseconds(m["time"]), float(m["price"]), m["trade_id"]) for m in matches]
    receiver = await play("coinbase", frames, expected)
    assert (len(frames), len(expected), receiver.gaps) == (9946, 97, [])
    assert receiver.discards.keys() <= {"replayed", "other_symbol"}
    assert receiver.discards.total() == 10


async def test_binance_trades(data):
    with gzip.open(data / "frames/binance_spot_btcusdt_20240808.log.gz", "rt") as file:
        frames = [line.partition(" ")[2] for line in file if "lastUpdateId" not in line]  # that one came by REST
    trades = [event for frame in frames if (event := json.loads(frame).get("data", {})).get("e") == "trade"]
    receiver = await play("binance", frames, [(t["s"], t["T"] * 10**6, float(t["p"]), t["t"]) for t in trades])
    assert (len(trades), receiver.gaps) == (9757, [])
    assert not receiver.discards


async def test_binance_aggregate_trades(data):
    frames = received(data / "frames/binance_spot_cryptofeed.log")
    trades = [event for frame in frames if (event := json.loads(frame)["data"]).get("e") == "aggTrade"]
    receiver = await play("binance", frames, [(t["s"], t["T"] * 10**6, float(t["p"]), t["a"]) for t in trades])
    assert (len(trades), receiver.discards, receiver.gaps) == (2, {}, [])


async def test_kraken(data):
    frames = (data / "frames/kraken_v2_trade_excerpt.jsonl").read_text().splitlines()
    time = nanoseconds("2026-09-26T18:09:13.157776Z")
    receiver = await play("kraken", frames, [("BTC/USD", time, 84095.7, 109183886)])
    assert receiver.discards == {"replayed": 3}
    assert receiver.gaps == [("BTC/USD", time, 47)]  # the excerpt keeps 3 of the snapshot's 50 trades
