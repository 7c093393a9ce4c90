"""How often option strategies on the S&P 500 pass their value at risk, and the error of pricing American options.

It needs VOLMON_TEST_DATA. QuantLib works out the true profits and the American prices.
"""

import itertools
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

from filters.options import Options
from streamer.config.assembly import build_monitor
from streamer.files.frame_text import FrameText
from streamer.files.positions.reading import read_positions
from streamer.monitor.settings import PortfolioSettings, Settings
from streamer.research.replay import replay
from streamer.research.tape_input import TapeInput

# Each leg is its units, its right, and its strike over the index. The index itself has neither.
STRATEGIES = {
    "covered call": ((100, None, None), (-1, "C", 1.02)),
    "protective put": ((100, None, None), (1, "P", 0.98)),
    "short straddle": ((-1, "C", 1.0), (-1, "P", 1.0)),
}
WARM_UP = 250  # days


def closes(data):
    index = pd.read_csv(data / "judged/SPX.csv", index_col=0, parse_dates=True).close
    vix = pd.read_csv(data / "daily/vix_cboe.csv", index_col=0, parse_dates=True).CLOSE
    return pd.DataFrame({"SPX": index, "VIX": vix}).dropna().rename_axis("date")


def rolled(prices, legs):
    """Return the book on the last trading day of each month. Its options expire on that of the next."""
    days = prices.index.to_series().resample("ME").last()
    rows = [
        (day, "SPX", units, right, right and round(moneyness * prices.SPX[day]), expiry if right else None)
        for day, expiry in itertools.pairwise(days)
        for units, right, moneyness in legs
    ]
    return pd.DataFrame(rows, columns=["as of", "symbol", "units", "right", "strike", "expiry"])


def true_profits(prices, book):
    """Return each day's profit, with the options marked at the VIX."""
    profits = []
    for (start, end), legs in book.assign(end=book.groupby("as of").expiry.transform("max")).groupby(["as of", "end"]):
        month, worth = prices.loc[start:end], 0.0
        deviations = month.VIX / 100 * np.sqrt((end - month.index).days / 365)
        for leg in legs.itertuples():
            kind = {"C": ql.Option.Call, "P": ql.Option.Put}.get(leg.right)
            marks = zip(month.SPX, deviations, strict=True)
            own = [100 * ql.blackFormula(kind, leg.strike, *mark) for mark in marks] if kind else month.SPX
            worth += leg.units * np.array(own)
        profits.append(pd.Series(np.diff(worth), month.index[1:]))
    return pd.concat(profits)


def records(prices, strategies):
    """Return, by strategy, a table of each day's true profit, volmon's, and the value at risk that it began with."""
    books = {name: rolled(prices, STRATEGIES[name]) for name in strategies}
    files = {name: read_positions(FrameText(name, book)) for name, book in books.items()}
    portfolios = {name: PortfolioSettings(positions=tuple(file.positions)) for name, file in files.items()}
    settings = Settings(portfolios=portfolios, symbols={"SPX": {"implied": "VIX"}})
    with tempfile.TemporaryDirectory() as folder:
        prices.to_csv(tape := Path(folder, "closes.csv"))
        outputs = replay(TapeInput([tape], settings, progress=False).events(), build_monitor(settings))
        rows = [(row.name, row.time, row.pnl, row.value_at_risk) for output in outputs for row in output.portfolios]
    table = pd.DataFrame(rows, columns=["name", "time", "pnl", "limit"]).astype({"time": "datetime64[ns]"})
    found = {}
    for name, own in table.set_index("time").groupby("name"):
        own = own.assign(limit=own.limit.shift(), true=true_profits(prices, books[name]))
        found[name] = own[WARM_UP:].dropna()
    return found


def american(kind, strike, days, volatility, interest):
    """Return the price and the delta of an American option on a share at 100, from a tree."""
    ql.Settings.instance().evaluationDate = today = ql.Date(2, 1, 2024)
    count = ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, interest, count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, count)),
    )
    option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, strike), ql.AmericanExercise(today, today + days))
    option.setPricingEngine(ql.BinomialVanillaEngine(process, "lr", 801))
    return option.NPV(), option.delta()


def main():
    print("| Strategy | Breaches |\n|---|--:|")
    for name, own in records(closes(Path(os.environ["VOLMON_TEST_DATA"])), STRATEGIES).items():
        print(f"| {name} | {(own.true < -own.limit).mean():.2%} |")
    print("\n| American put, 25% volatility, 5% interest | Price too low by | Delta off by |\n|---|--:|--:|")
    for days, strike in itertools.product((30, 365), (90, 100, 110)):
        price, delta = american(ql.Option.Put, strike, days, 0.25, 0.05)
        european = Options(*map(np.array, (-1.0, strike, days / 365, 100.0, 0.25, 0.05, 0.0)))
        errors = f"{1 - european.price() / price:.1%} | {european.greeks()[0] - delta:.3f}"
        print(f"| {days} days, strike {strike} | {errors} |")


if __name__ == "__main__":
    main()
