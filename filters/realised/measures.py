"""These functions estimate one bar's variance from open to close. Without a range, each gives the squared move."""

import math

from filters.variance_model import Bar


def gap(bar: Bar) -> float:
    """Return the move from the previous close to the open, or zero if the open is unknown."""
    return 0.0 if math.isnan(bar.open) else bar.open


def body(bar: Bar) -> float:
    return bar.close - gap(bar)


def parkinson(bar: Bar) -> float:
    """Return the estimate of Parkinson (1980): (high - low)² / (4 ln 2)."""
    return (bar.high - bar.low) ** 2 / (4 * math.log(2)) if _has_range(bar) else body(bar) ** 2


def garman_klass(bar: Bar) -> float:
    """Return the estimate of Garman and Klass (1980): (high - low)² / 2 - (2 ln 2 - 1) (close - open)²."""
    if not _has_range(bar):
        return body(bar) ** 2
    high, low = _extremes(bar)
    return (high - low) ** 2 / 2 - (2 * math.log(2) - 1) * body(bar) ** 2


def rogers_satchell(bar: Bar) -> float:
    """Return (high - open)(high - close) + (low - open)(low - close), after Rogers and Satchell (1991)."""
    if not _has_range(bar):
        return body(bar) ** 2
    high, low = _extremes(bar)
    return (high - gap(bar)) * (high - bar.close) + (low - gap(bar)) * (low - bar.close)


def _has_range(bar: Bar) -> bool:
    return 0 < bar.high - bar.low < math.inf


def _extremes(bar: Bar) -> tuple[float, float]:
    """The previous close stands in for an unknown open, and may lie outside the range."""
    return max(bar.high, gap(bar), bar.close), min(bar.low, gap(bar), bar.close)
