"""What a portfolio's bar costs: a small book beside its members alone, and large books with options."""

import time
from datetime import date

import numpy as np

from streamer.common.times import DAY, MINUTE
from streamer.market.observations import Batch
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import PortfolioSettings, Settings
from streamer.schema.portfolios import Position

WARM_UP = 800  # bars, which fill the kept returns
START = 19_000 * DAY


def market(symbols, bars, length, first=0, history=False):
    """Return one batch of a market with one common factor."""
    random, total = np.random.default_rng(0), WARM_UP + 3000
    size = 0.01 * np.sqrt(length / DAY)
    returns = size * (random.standard_normal((total, 1)) + random.standard_normal((total, len(symbols))))
    prices = 100 * np.exp(returns.cumsum(axis=0))[first : first + bars]
    times = START + length * np.arange(first, first + bars).repeat(len(symbols))
    places = np.tile(np.arange(len(symbols)), bars)
    return Batch(symbols, places, times, prices.ravel(), dated=length == DAY, history=history)


def seconds(monitor, batch):
    started = time.process_time()
    output = monitor.process(batch)
    return time.process_time() - started, output


def small_book(members=35, bars=100, turns=15):
    """Return the microseconds of a member's one-minute bar, without a portfolio and with one: replayed, and live."""
    symbols = [f"S{number}" for number in range(members)]
    book = PortfolioSettings(positions=tuple(Position(symbol, 100) for symbol in symbols), var_limit=1e9)
    monitors = Monitor(Settings()), Monitor(Settings(portfolios={"book": book}))
    for monitor in monitors:
        monitor.process(market(symbols, WARM_UP, MINUTE))
    costs = []
    for turn in range(turns):
        whole = market(symbols, bars, MINUTE, WARM_UP + 2 * turn * bars)
        live = market(symbols, bars, MINUTE, WARM_UP + (2 * turn + 1) * bars)
        minutes = [live.select(live.time == minute) for minute in np.unique(live.time)]
        costs.append(
            [[sum(seconds(each, batch)[0] for batch in feed) for each in monitors] for feed in ([whole], minutes)]
        )
    return np.median(costs, axis=0) / bars / members * 1e6


def with_options(symbols, lines):
    """Return a book with a share of each symbol, and options for the rest of its lines."""
    random = np.random.default_rng(1)
    options = (
        Position(
            symbols[number % len(symbols)],
            float(random.choice([-3, 5])),
            right="call" if number % 2 else "put",
            strike=round(random.uniform(60, 160), 4),
            expiry=date(2025, random.integers(1, 13), 15),
        )
        for number in range(lines - len(symbols))
    )
    return (*(Position(symbol, 100) for symbol in symbols), *options)


def large_books(sizes=(2000, 20_000), underlyings=500, bars=4):
    """Return the seconds of a whole daily bar, members included, for a book of each size."""
    symbols = [f"S{number}" for number in range(underlyings)]
    monitor = Monitor(Settings(model="ewma", portfolios={"book": PortfolioSettings()}))
    monitor.process(market(symbols, WARM_UP, DAY, history=True))
    for turn, lines in enumerate(sizes):
        monitor.groups.hold("book", with_options(symbols, lines))
        timed = [seconds(monitor, market(symbols, 1, DAY, WARM_UP + turn * bars + bar)) for bar in range(bars)]
        assert all(len(output.portfolios[-1].positions) == lines for _, output in timed)
        yield np.median([cost for cost, _ in timed])


def main():
    small, large = large_books()
    print("## Portfolios\n")
    print("| A member of 35, µs a bar | Alone | In a portfolio | Times that |\n|---|--:|--:|--:|")
    for label, (alone, held) in zip(("replayed", "live, a minute to a batch"), small_book(), strict=True):
        print(f"| {label} | {alone:.1f} | {held:.1f} | {held / alone:.1f} |")
    print()
    print(
        f"A bar of 500 shares and 1,500 options on them, revalued in 750 scenarios, takes {small:.2f} s. With 20,000 "
        f"lines it takes {large:.2f} s, which is {large / small:.1f} times as long."
    )


if __name__ == "__main__":
    main()
