"""This module reads the terms of an option from an OCC symbol, or from a broker's spelling of one."""

import re
from datetime import date, datetime
from typing import Literal, NamedTuple, TypeAlias

Right: TypeAlias = Literal["call", "put"]

_ROOT = r"(?:O:|[-+.])?(?P<root>[A-Z^][A-Z0-9./=-]*?)"
_STRIKE = r"\$?(?P<strike>\d+(?:\.\d+)?)"
_RIGHT = r"(?P<right>CALL|PUT|C|P)"
# Each spelling, the format of its date, and what its strike is divided by.
_SPELLINGS = [
    (re.compile(pattern), date_format, divisor)
    for pattern, date_format, divisor in (
        (rf"{_ROOT} *(?P<expiry>\d{{6}}){_RIGHT}(?P<strike>\d{{8}})", "%y%m%d", 1000),  # AAPL  230120C00160000
        (rf"{_ROOT} *(?P<expiry>\d{{6}}) ?{_RIGHT} ?{_STRIKE}", "%y%m%d", 1),  # -AAPL230120C160
        (rf"{_ROOT} (?P<expiry>\d\d?/\d\d?/\d{{4}}) {_STRIKE} ?{_RIGHT}", "%m/%d/%Y", 1),  # AAPL 01/20/2023 160.00 C
        (rf"{_ROOT} (?P<expiry>\d\d[A-Z]{{3}}\d\d) {_STRIKE} ?{_RIGHT}", "%d%b%y", 1),  # AAPL 20JAN23 160 C
        (rf"{_ROOT} {_RIGHT}{_STRIKE} (?P<expiry>\d\d[A-Z]{{3}}\d\d)", "%d%b%y", 1),  # AAPL C160.00 20JAN23
        (rf"{_ROOT} (?P<expiry>\d{{4}}-\d\d-\d\d) {_STRIKE} ?{_RIGHT}", "%Y-%m-%d", 1),  # as `symbol` writes it
    )
]


class OptionTerms(NamedTuple):
    """These terms identify an option."""

    underlying: str
    expiry: date
    strike: float
    right: Right

    @property
    def symbol(self) -> str:
        return f"{self.underlying} {self.expiry} {self.strike:.10g} {self.right[0].upper()}"


def option_terms(symbol: str) -> OptionTerms | None:
    """Return the terms that a symbol spells out, or None if it is not an option's.

    >>> option_terms("AAPL  230120C00162500").symbol
    'AAPL 2023-01-20 162.5 C'
    """
    for pattern, date_format, divisor in _SPELLINGS:
        if len(symbol) < 80 and (match := pattern.fullmatch(symbol.upper())):
            try:
                expiry = datetime.strptime(match["expiry"], date_format).date()
            except ValueError:
                return None
            right: Right = "call" if match["right"][0] == "C" else "put"
            return OptionTerms(match["root"], expiry, float(match["strike"]) / divisor, right)
    return None
