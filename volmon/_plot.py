"""The picture of a replay."""

import pandas as pd

from streamer.common.errors import InputError

try:
    from matplotlib import pyplot, ticker
    from matplotlib.figure import Figure
except ImportError:
    raise InputError("a plot needs matplotlib: pip install matplotlib") from None

_LINE = "#2b5d9b"
_MARKS = {"warning": ("#e69f00", "o"), "critical": ("#c0272d", "D")}


def draw(title: str, estimates: pd.DataFrame, alerts: pd.DataFrame) -> Figure:
    figure, (prices, volatilities) = pyplot.subplots(2, sharex=True, figsize=(11, 6), layout="constrained")
    time = estimates["time"]
    prices.plot(time, estimates["price"], color=_LINE, linewidth=0.8)
    prices.set_title(title, loc="left", parse_math=False)
    prices.set_ylabel("Price")
    band = estimates["volatility_low"], estimates["volatility_high"]
    volatilities.fill_between(time, *band, color=_LINE, alpha=0.2, linewidth=0, label="90% band")
    volatilities.plot(time, estimates["volatility"], color=_LINE, linewidth=0.8, label="volatility")
    volatilities.plot(time, estimates["normal"], color="#555555", linewidth=0.8, linestyle="--", label="normal")
    volatilities.set_ylabel("Volatility, a year")
    volatilities.set_ylim(bottom=0)
    volatilities.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    raised = alerts[(alerts["kind"] == "volatility") & alerts["status"].isin(["firing", "escalated"])]
    for severity, (colour, marker) in _MARKS.items():
        # An alert can come inside a bar, so it is marked on the first bar that had closed by then or after.
        bars = time.searchsorted(raised["time"][raised["severity"] == severity]).clip(max=len(time) - 1)
        if len(marked := estimates.iloc[bars if len(time) else []]):
            prices.scatter(marked["time"], marked["price"], 22, colour, marker=marker, zorder=3, label=severity)
    for axes in prices, volatilities:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, ncols=3, borderaxespad=0)
    # A notebook shows the figure that a cell returns, and would show it again if pyplot still held it.
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)
    return figure
