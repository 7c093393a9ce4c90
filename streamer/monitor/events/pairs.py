"""The names of symbols such as EURUSD show which currencies, metals and coins they share."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from filters.types import Integers
from streamer.common.currencies import CURRENCIES

_QUOTES = sorted(
    CURRENCIES | {"USDT", "USDC", "BUSD", "FDUSD", "DAI", "BTC", "XBT", "ETH", "BNB"}, key=len, reverse=True
)
_PAIR = re.compile(
    rf"(?:\w+:)?([A-Z0-9]{{3,10}}?)[-/._ ]?({'|'.join(_QUOTES)})(?:=X|:\w+|[-_.]?PERP|-SWAP|\.[A-Z]{{1,3}})?"
)
_NAMES = {
    "USD": "the dollar",
    "EUR": "the euro",
    "GBP": "the pound",
    "JPY": "the yen",
    "CHF": "the Swiss franc",
    "AUD": "the Australian dollar",
    "NZD": "the New Zealand dollar",
    "CAD": "the Canadian dollar",
    "XAU": "gold",
    "XAG": "silver",
    "BTC": "bitcoin",
    "ETH": "ether",
}


def legs_of(symbol: str) -> tuple[str, str] | None:
    """Return the base and the quote, if the symbol reads as a pair.

    >>> legs_of("GBPUSD=X"), legs_of("eth/btc"), legs_of("SOLUSDT"), legs_of("AAPL")
    (('GBP', 'USD'), ('ETH', 'BTC'), ('SOL', 'USDT'), None)
    """
    match = _PAIR.fullmatch(symbol.upper())
    return (match[1], match[2]) if match else None


def leg_name(code: str) -> str:
    """Return a currency's name as it begins a sentence."""
    name = _NAMES.get(code, code)
    return name[0].upper() + name[1:]


class Pairs:
    """This finds the pairs of each currency among some handles and their symbols."""

    def __init__(self, symbols: Iterable[tuple[int, str]]) -> None:
        sides = defaultdict[str, list[tuple[int, int]]](list)
        count = 0
        for handle, symbol in symbols:
            count += 1
            for code, sign in zip(legs_of(symbol) or (), (1, -1), strict=False):
                sides[code].append((handle, sign))
        # What nearly every symbol is quoted in explains nothing: that is the market.
        tables = {code: np.array(pairs).T for code, pairs in sides.items() if 2 <= len(pairs) < 0.8 * count}
        # By code: the handles of its pairs, and 1 where it is the base or -1 where it is the quote.
        self.by_code: dict[str, tuple[Integers, Integers]] = {code: (rows[0], rows[1]) for code, rows in tables.items()}
