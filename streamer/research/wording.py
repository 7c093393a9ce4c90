"""These functions write numbers and times as the verdicts and the reports show them."""

import math
from collections.abc import Callable

import numpy as np

from streamer.common.wording import formatted
from streamer.schema.scores import Figure

FEWEST_FORECASTS = 100  # with fewer, a verdict does not judge them
COMPARED = {1: "better than", 0: "not clearly different from", -1: "worse than"}  # by the sign of a gain


def percent(value: float) -> str:
    return formatted(value, ".0%")


def rate(value: float) -> str:
    return formatted(value, ".2g" if value < 10 else ",.0f")


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else formatted(value, ".3f" if value < 0.1 else ".2f")


def shown_time(time: str, undated: bool) -> str:
    """A tape without times is given weekdays from 1970, which mean nothing to its reader, so its row is named."""
    return f"row {int(np.busday_count('1970-01-01', time[:10])):,}" if undated else time


def moment(time: str, undated: bool) -> str:
    """
    >>> moment("1970-01-05", undated=True), moment("2020-03-12T10:47:00Z", undated=False)
    ('row 2', '2020-03-12 10:47:00')
    """
    return shown_time(time, undated).replace("T", " ").removesuffix("Z")


def formatter(spec: str) -> Callable[[float], str]:
    """
    >>> formatter("+.1f")(-0.02), formatter("+.1f")(-0.2)
    ('+0.0', '-0.2')
    """
    return lambda value: formatted(value, spec.replace(".", "z."))


two_places = formatter(".2f")


def span(figure: Figure, show: Callable[[float], str]) -> str:
    """Return the interval, or nothing where there is none."""
    return f"{show(figure.low)} to {show(figure.high)}" if math.isfinite(figure.low + figure.high) else ""


def with_span(figure: Figure, show: Callable[[float], str]) -> str:
    """
    >>> with_span(Figure(0.4, 0.31, 0.5), percent), with_span(Figure(0.4), percent)
    ('40% (31% to 50%)', '40%')
    """
    return f"{show(figure.value)} ({interval})" if (interval := span(figure, show)) else show(figure.value)
