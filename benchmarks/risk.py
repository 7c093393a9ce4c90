"""Horizons, portfolios, groups and implied volatility on real closes. Needs VOLMON_TEST_DATA."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model

from streamer.config.assembly import build_monitor, tape_options
from streamer.files.tapes.reading import Tapes
from streamer.monitor.settings import GroupSettings, PortfolioSettings, Settings
from streamer.research.replay import replay
from streamer.research.risk.scoring import OURS, BookRecords
from streamer.schema.portfolios import Position

START, REFIT, DAYS = 500, 250, 10
PANELS = {"Dow": "panel/dow30_adj_1990_2015.csv", "ECB": "open/ecb_eur_fx_panel.csv"}


def outputs(paths, settings):
    return replay(Tapes(paths, tape_options(settings)), build_monitor(settings))


def gjr_over(returns, days):
    """GJR-GARCH-t's variance of so many returns after each, refitted on earlier returns only."""
    forecasts = np.full(len(returns), np.nan)
    for start in range(START, len(returns), REFIT):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = arch_model(100 * returns[: start + REFIT], o=1, dist="t").fit(last_obs=start, disp="off")
        forecasts[start : start + REFIT] = fit.forecast(horizon=days, start=start).variance.sum(axis=1) / 1e4
    return forecasts


def over_days(data, days=DAYS):
    """By series: the gain in QLIKE over GJR-GARCH-t, and the breaches of a long's value at risk."""
    found = {}
    for tape in sorted(data.glob("judged/*.csv")):
        rows = [row for output in outputs([tape], Settings(horizons=(f"{days}d",))) for row in output.rows]
        returns = pd.Series([row.log_return for row in rows])
        variance, limit = np.array([row.horizons[:2] or (np.nan, np.nan) for row in rows])[START:-days].T
        realised, total = (each.rolling(days).sum().shift(-days)[START:-days] for each in (returns**2, returns))
        theirs = gjr_over(returns.to_numpy(), days)[START:-days]
        gain = np.mean(realised / theirs + np.log(theirs) - realised / variance - np.log(variance))
        found[tape.stem] = {"gain": gain, "breaches": np.sum(total < -limit), "bars": len(total)}
    return pd.DataFrame(found).T


def books_of(path):
    """Equal; long and short by turns; and 60%, 30% and 10% in the first three."""
    symbols = pd.read_csv(path, nrows=0).columns[1:]
    values = {
        "equal": np.ones(len(symbols)),
        "long-short": (-1.0) ** np.arange(len(symbols)),
        "concentrated": [6, 3, 1],
    }
    return {
        name: PortfolioSettings(positions=tuple(Position(s, value=1e5 * v) for s, v in zip(symbols, own, strict=False)))
        for name, own in values.items()
    }


def books(path):
    """By book: the breach rate, and the quantile loss over each baseline's."""
    records = BookRecords(settings := Settings(portfolios=books_of(path)))
    for output in outputs([path], settings):
        records.add(output)
    found = {}
    for name, scores in records.scores().items():
        ours = scores.models[OURS]
        losses = {
            other: ours.quantile_loss / its.quantile_loss for other, its in scores.models.items() if other != OURS
        }
        found[name] = {"breaches": ours.breach_rate, **losses}
    return pd.DataFrame(found).T


def notices(path, grouped):
    settings = Settings(groups={"all": GroupSettings()} if grouped else {})
    alerts = [alert for output in outputs([path], settings) for alert in output.alerts]
    return [alert for alert in alerts if alert.kind == "volatility" and not alert.has_ended]


def implied(data):
    """The S&P 500's QLIKE with the VIX over that without, against two measures of the next day's variance."""
    measured = pd.read_csv(data / "realized/spx_oxfordman_rv5_2000_2020.csv", index_col=0, parse_dates=True)
    losses = []
    for own in {"implied": "vix_cboe"}, {}:
        found = outputs([data / "judged/SPX.csv", data / "daily/vix_cboe.csv"], Settings(symbols={"SPX": own}))
        rows = {
            row.time: (row.log_return, row.next_variance) for each in found for row in each.rows if row.symbol == "SPX"
        }
        table = pd.DataFrame(rows.values(), pd.to_datetime(list(rows)), ["move", "variance"])
        night = (table.move - measured.open_to_close) ** 2
        ratios = pd.DataFrame({"open to close": measured.rv5, "with the night": measured.rv5 + night})
        ratios = ratios.div(table.variance.shift(), axis=0).dropna()
        losses.append((ratios - np.log(ratios) - 1).mean())
    return losses[0] / losses[1]


def main():
    folder = Path(os.environ["VOLMON_TEST_DATA"])
    print("| Book | Breaches | Against historical simulation | Against RiskMetrics |\n|---|--:|--:|--:|")
    for panel, file in PANELS.items():
        for name, figures in books(folder / file).iterrows():
            print("| {}, {} | {:.1%} | {:.2f} | {:.2f} |".format(panel, name, *figures))
    print("\n| Days ahead | Series with a lower QLIKE than GJR-GARCH-t | Mean gain | Breaches |\n|---|--:|--:|--:|")
    for days in (DAYS, 21, 63):
        series = over_days(folder, days)
        breaches = series.breaches.sum() / series.bars.sum()
        print(f"| {days} | {(series.gain > 0).sum()} of {len(series)} | {series.gain.mean():+.3f} | {breaches:.2%} |")
    alone, grouped = (len(notices(folder / PANELS["Dow"], each)) for each in (False, True))
    print("\n| Measure | Result |\n|---|--:|")
    print(f"| The Dow's notices, alone and as a group | {alone:,} and {grouped:,} |")
    print(f"| The S&P 500's QLIKE with the VIX, over that without | {implied(folder)['open to close']:.2f} |")


if __name__ == "__main__":
    main()
