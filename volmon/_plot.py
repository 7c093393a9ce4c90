"""These functions draw results with matplotlib."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from streamer.common.errors import InputError
from streamer.research.backtest.sweep.conclusions import merit_of
from streamer.schema.risk import SymbolForecast
from streamer.schema.scores import Sweep

try:
    from matplotlib import pyplot, ticker
    from matplotlib.figure import Figure
except ImportError:
    raise InputError("a plot needs matplotlib: pip install matplotlib") from None

_LINE = "#2b5d9b"
_GREY, _AMBER, _RED = "#555555", "#e69f00", "#c0272d"
_MARKS = {"warning": (_AMBER, "o"), "critical": (_RED, "D")}
_MOST_CANDIDATES = 20


def draw_replay(title: str, estimates: pd.DataFrame, alerts: pd.DataFrame) -> Figure:
    figure, (prices, volatilities) = pyplot.subplots(2, sharex=True, figsize=(11, 6), layout="constrained")
    time = estimates["time"]
    prices.plot(time, estimates["price"], color=_LINE, linewidth=0.8)
    prices.set_title(title, loc="left", parse_math=False)
    prices.set_ylabel("Price")
    band = estimates["volatility_low"], estimates["volatility_high"]
    volatilities.fill_between(time, *band, color=_LINE, alpha=0.2, linewidth=0, label="90% band")
    volatilities.plot(time, estimates["volatility"], color=_LINE, linewidth=0.8, label="volatility")
    volatilities.plot(time, estimates["normal"], color=_GREY, linewidth=0.8, linestyle="--", label="normal")
    volatilities.set_ylabel("Volatility, a year")
    volatilities.set_ylim(bottom=0)
    volatilities.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    raised = alerts[(alerts["kind"] == "volatility") & alerts["status"].isin(["firing", "escalated"])]
    for severity, (colour, marker) in _MARKS.items():
        # An alert can come inside a bar, so it is marked on the first bar that had closed by then or after.
        bars = time.searchsorted(raised["time"][raised["severity"] == severity]).clip(max=len(time) - 1)
        if len(marked := estimates.iloc[bars if len(time) else []]):
            prices.scatter(marked["time"], marked["price"], 22, colour, marker=marker, zorder=3, label=severity)
    return _finished(figure)


def draw_risk(portfolio: str, level: str, chart: Sequence[Sequence[float]], stress: pd.DataFrame) -> Figure:
    """`chart` has the columns of the report's chart."""
    heights = [4.0, *[0.8 + 0.3 * len(stress)] * bool(len(stress))]
    figure, rows = pyplot.subplots(
        len(heights), squeeze=False, height_ratios=heights, figsize=(11, sum(heights)), layout="constrained"
    )
    axes = rows[0, 0]
    seconds, profits, limits, breaches = chart
    time = pd.to_datetime(seconds, unit="s")
    axes.vlines(time, 0, profits, color=_LINE, linewidth=0.6, label="profit")
    axes.plot(time, limits, color=_AMBER, linewidth=0.9, label=f"{level} value at risk")
    axes.scatter(time, breaches, 12, _RED, zorder=3, label="breach")
    axes.set_title(portfolio, loc="left", parse_math=False)
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    for tests in rows[1:, 0]:
        tests.barh(range(len(stress)), stress["pnl"], 0.6, color=np.where(stress["pnl"] < 0, _RED, _LINE))
        tests.set_yticks(range(len(stress)), stress["name"], parse_math=False)
        tests.invert_yaxis()
        tests.set_title("Profit in each stress test", loc="left")
        tests.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    return _finished(figure)


def draw_cone(forecast: SymbolForecast) -> Figure:
    figure, axes = pyplot.subplots(figsize=(9, 4.5), layout="constrained")
    places = range(len(forecast.horizons))
    cone = pd.DataFrame([each.cone for each in forecast.horizons], columns=["0", "10", "50", "90", "100"], dtype=float)
    axes.fill_between(places, cone["0"], cone["100"], color=_LINE, alpha=0.1, linewidth=0, label="past range")
    axes.fill_between(places, cone["10"], cone["90"], color=_LINE, alpha=0.2, linewidth=0, label="10% to 90%")
    axes.plot(places, cone["50"], color=_GREY, linestyle="--", linewidth=0.8, label="median")
    axes.scatter(places, [each.realised for each in forecast.horizons], 22, _AMBER, zorder=3, label="latest")
    axes.plot(places, [each.volatility for each in forecast.horizons], color=_LINE, marker="o", label="forecast")
    axes.set_xticks(places, [each.horizon for each in forecast.horizons])
    axes.set_title(f"{forecast.symbol} at {forecast.time}", loc="left", parse_math=False)
    axes.set_ylabel("Volatility, a year")
    axes.set_ylim(bottom=0)
    if not forecast.absolute:
        axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return _finished(figure)


def draw_candidates(sweep: Sweep) -> Figure:
    shown = sweep.candidates[:_MOST_CANDIDATES]
    merits = [merit_of(each) for each in shown]
    places = range(len(shown))
    figure, axes = pyplot.subplots(figsize=(10, 1.4 + 0.3 * len(shown)), layout="constrained")
    axes.hlines(places, [each.later.low for each in merits], [each.later.high for each in merits], _LINE, alpha=0.4)
    axes.scatter([each.earlier.value for each in merits], places, 22, _AMBER, zorder=3, label="earlier")
    axes.scatter([each.later.value for each in merits], places, 22, _LINE, zorder=3, label="later, with 95% interval")
    axes.set_yticks(places, [f"{each.model}, {each.detectors}, {each.alert_rate}" for each in shown], parse_math=False)
    axes.set_ylim(len(shown) - 0.5, -0.5)
    axes.set_title(f"The best {len(shown)} of {len(sweep.candidates)}", loc="left")
    axes.set_xlabel(f"{merits[0].name}, before and from {sweep.test_from}")
    return _finished(figure)


def draw_detectors(title: str, detectors: pd.DataFrame) -> Figure:
    figure, axes = pyplot.subplots(figsize=(8, 1.4 + 0.35 * len(detectors)), layout="constrained")
    shares = (detectors["score"] / detectors["threshold"]).to_numpy(float)
    axes.barh(range(len(shares)), shares, 0.6, color=np.where(shares >= 1, _RED, _LINE))
    axes.axvline(1, color=_GREY, linestyle="--", linewidth=0.8)
    axes.set_yticks(range(len(shares)), detectors["name"], parse_math=False)
    axes.invert_yaxis()
    axes.set_title(title, loc="left", parse_math=False)
    axes.set_xlabel("Score over threshold")
    return _finished(figure)


def _finished(figure: Figure) -> Figure:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, ncols=5, borderaxespad=0)
    # A notebook shows the figure that a cell returns, and would show it again if pyplot still held it.
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)
    return figure
