"""Alerts inside your own asyncio program: `python own_event_loop.py`, or with a feed such as `coinbase:BTC-USD`."""

import asyncio
import math
import random
import sys
from collections.abc import AsyncIterator
from datetime import UTC, datetime, timedelta

import volmon


async def made_up_prices() -> AsyncIterator[tuple[str, datetime, float]]:
    """Two days of a price each minute, with a wild half hour. Yours might come from a broker's client."""
    market, price = random.Random(1), 60_000.0
    for minute in range(2880):
        price *= math.exp(market.gauss(0, 0.006 if 2400 <= minute < 2430 else 0.0005))
        yield "COIN", datetime(2025, 1, 6, tzinfo=UTC) + timedelta(minutes=minute), price


async def cancel_orders(alert: volmon.Alert) -> None:
    """A sink is a function. If it raises, it is given the same alert again."""
    if alert.kind == "volatility" and alert.status == "firing":
        print("cancelling the orders in", alert.symbol)


async def main() -> None:
    feed = sys.argv[1] if sys.argv[1:] else made_up_prices()
    async for alert in volmon.watch(feed, bar="1m", sinks=[cancel_orders]):
        print(alert.time, alert.status, alert.message)


asyncio.run(main())
