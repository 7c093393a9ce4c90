"""Symbols are matched with patterns as in a shell: `*`, `?` and `[AB]`. Case matters."""

from collections.abc import Iterable
from fnmatch import fnmatchcase


def is_glob(pattern: str) -> bool:
    return any(mark in pattern for mark in "*?[")


def matches(pattern: str, symbol: str) -> bool:
    """A symbol always matches its own name, whatever marks are in it.

    >>> matches("*-USD", "BTC-USD"), matches("A[1]", "A[1]"), matches("btc*", "BTC")
    (True, True, False)
    """
    return pattern == symbol or fnmatchcase(symbol, pattern)


def best_match(patterns: Iterable[str], symbol: str) -> str | None:
    """Return the symbol's own name if it is among `patterns`, or else the longest that it matches."""
    fitting = (pattern for pattern in patterns if matches(pattern, symbol))
    return max(fitting, key=lambda pattern: (pattern == symbol, len(pattern)), default=None)
