"""Whether the largest moves are told and the tails hold, and how the intraday forecaster does by asset class."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import volmon

HOURLY = (
    "hourly/SPX.csv.gz",
    "hourly/BRENT.csv.gz",
    "intraday/gbpusd_1h_2015_2023_mt5.csv",
    "intraday/btcusd_1h_2019_2026_mt5.csv",
)
WARM_UP = 500  # bars
NORMAL_DAYS, TURBULENT = 10, 1.5


def told(replay):
    alerts = replay.alerts
    return alerts[(alerts.kind == "volatility") & alerts.status.isin(["firing", "escalated"])]


def largest_told(replay):
    """How many of the ten largest bars drew a notice."""
    rows = replay.estimates
    return rows.time[np.log(rows.price).diff().abs().nlargest(10).index].isin(told(replay).time).sum()


def breaches(rows, column="value_at_risk", bars=1):
    """The share of returns over so many bars that passed the value at risk."""
    ahead = rows["return"].rolling(bars).sum().shift(-bars)
    return (ahead < -rows[column])[ahead.notna() & rows[column].notna()].iloc[WARM_UP:].mean()


def qlike(outcome, forecast):
    return np.mean(outcome / forecast + np.log(forecast))


def next_hour(rows, notices):
    """The figures of one series. The rival forecast is the last day's and ten days' variance, by the time of day."""
    bars = round(pd.Timedelta("1h") / rows.time.diff().median())
    day = int(rows.groupby(rows.time.dt.date).size().median())
    squares = rows["return"].fillna(0) ** 2
    outcome = squares.rolling(bars).sum().shift(-bars)
    level = squares.rolling(day).mean()
    usual = squares.rolling(NORMAL_DAYS * day).mean()
    pattern = (outcome / usual).groupby(rows.time.dt.time).transform(lambda own: own.shift().rolling(20).mean())
    rival = pattern * (level + usual) / 2
    scored = (rival > 0) & outcome.notna() & rows.variance_1h.notna()
    is_told = rows.time.isin(notices.time) & scored
    return {
        "Notices a day": is_told.sum() / scored.sum() * day,
        "Followed": (outcome >= TURBULENT**2 * usual * np.maximum(pattern, bars))[is_told].mean(),
        "QLIKE gain": qlike(outcome[scored], rival[scored]) - qlike(outcome[scored], rows.variance_1h[scored]),
        "Next bar": breaches(rows),
        "Next hour": breaches(rows, "value_at_risk_1h", bars),
    }


def by_asset_class(data):
    tapes = {
        "Currencies, 5 minutes": ["watchlists/currencies_2017H1.csv.gz"],
        "Coins, 5 minutes": ["watchlists/coins_2018.csv.gz"],
        "Shares": ["judged_intraday/AAPL.csv.gz", "judged_intraday/IBM.csv.gz"],
        **{
            f"{name}, hourly": [path]
            for name, path in zip(("S&P 500", "Brent", "Sterling", "Bitcoin"), HOURLY, strict=True)
        },
    }
    others = {"SPXUSD": "S&P 500, 5 minutes", "XAUUSD": "Metals, 5 minutes", "XAGUSD": "Metals, 5 minutes"}
    scores = []
    for name, paths in tapes.items():
        for path in paths:
            replay = volmon.replay(data / path, horizons="1h")
            notices = told(replay)
            for symbol, rows in replay.estimates.groupby("symbol"):
                own = next_hour(rows.reset_index(), notices[notices.symbol == symbol])
                scores.append({"class": others.get(symbol, name), "symbol": symbol} | own)
    classes = pd.DataFrame(scores).groupby("class", sort=False)
    print("| Class | Series | Notices a day | Followed | QLIKE gain | Next bar | Next hour |\n|---|" + "--:|" * 6)
    for name, means in classes.mean(numeric_only=True).iterrows():
        print("| {} | {} | {:.2f} | {:.0%} | {:+.2f} | {:.2%} | {:.2%} |".format(name, classes.size()[name], *means))


def main():
    data = Path(os.environ["VOLMON_TEST_DATA"])
    print("| Series | Largest bars | With a notice |\n|---|--:|--:|")
    for name, paths in ("Hourly", [data / each for each in HOURLY]), ("Daily", sorted(data.glob("judged/*.csv"))):
        print(f"| {name} | {10 * len(paths)} | {sum(largest_told(volmon.replay(path)) for path in paths)} |")
    print()
    by_asset_class(data)


if __name__ == "__main__":
    main()
