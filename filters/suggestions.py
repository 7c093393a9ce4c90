"""A message that refuses a name suggests the nearest one that is known."""

import difflib
from collections.abc import Collection


def nearest_name(name: str, names: Collection[str]) -> str | None:
    """Prefer a name that differs only in its case and punctuation."""
    alike = [each for each in names if _letters(each) == _letters(name)]
    return next(iter(alike or difflib.get_close_matches(name, names, n=1)), None)


def suggestion(name: str, names: Collection[str], example: str | None = None) -> str:
    """Return the second half of a sentence that refuses `name`. Give an `example` if `names` are too many to list.

    >>> suggestion("btc/usd", ["BTC-USDT", "BTC-USD"]), suggestion("X", ["AAPL", "BA"], "AAPL")
    ("did you mean 'BTC-USD'?", 'name one such as AAPL')
    """
    if nearest := nearest_name(name, names):
        return f"did you mean {nearest!r}?"
    if example is not None:
        return f"name one such as {example}"
    return f"choose from {', '.join(names)}" if names else "there are none to set"


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name)).casefold()
