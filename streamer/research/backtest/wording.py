"""Numbers as the verdict and the tables show them."""

import math
from collections.abc import Callable

from streamer.common.wording import formatted
from streamer.schema.scores import Figure


def percent(value: float) -> str:
    return formatted(value, ".0%")


def rate(value: float) -> str:
    return formatted(value, ".2g" if value < 10 else ",.0f")


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else formatted(value, ".3f" if value < 0.1 else ".2f")


def formatter(spec: str) -> Callable[[float], str]:
    return lambda value: formatted(value, spec)


def span(figure: Figure, show: Callable[[float], str]) -> str:
    """The interval, or nothing where there is none."""
    return f"{show(figure.low)} to {show(figure.high)}" if math.isfinite(figure.low + figure.high) else ""


def with_span(figure: Figure, show: Callable[[float], str]) -> str:
    """
    >>> with_span(Figure(0.4, 0.31, 0.5), percent), with_span(Figure(0.4), percent)
    ('40% (31% to 50%)', '40%')
    """
    return f"{show(figure.value)} ({interval})" if (interval := span(figure, show)) else show(figure.value)
