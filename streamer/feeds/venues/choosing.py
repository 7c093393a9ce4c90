"""The symbols and selectors that a user wrote are matched against a venue's list."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from filters.suggestions import nearest_name
from streamer.common.globs import matches
from streamer.feeds.config import is_selector, top_count
from streamer.feeds.history.source import Market, MarketList

_DOLLARS = ("USD", "USDT", "USDC")
# They trade much and never move, so they would only take the places of others.
_PEGGED = re.compile(r".*USD.*|DAI|EURC?|EURI|GBP")


async def choose(venue: str, written: Sequence[str], source: MarketList) -> tuple[list[str], dict[str, str]]:
    """Return the symbols to watch, and a sentence for each entry that gives none. Raises FetchError."""
    markets = await source.markets()
    names = {market.symbol for market in markets}
    trading = sorted(market for market in markets if market.is_trading)
    ranked = _by_turnover(trading, await source.turnovers()) if any(map(top_count, written)) else []
    chosen: list[str] = []
    faults = {}
    for entry in written:
        if not is_selector(entry):
            found = [entry] if entry in names or not names else []
        elif count := top_count(entry):
            found = ranked[:count]
        else:
            found = [market.symbol for market in trading if matches(entry, market.symbol)]
        chosen += found
        if not found:
            faults[entry] = unknown_symbol(venue, entry, names)
    return list(dict.fromkeys(chosen)), faults


def unknown_symbol(venue: str, written: str, names: Collection[str]) -> str:
    """Return a sentence with the nearest of the venue's own symbols, whatever their case and separators.

    >>> unknown_symbol("coinbase", "btc/usd", ["BTC-USD", "BTC-USDT"])
    'coinbase has no symbol btc/usd: did you mean BTC-USD?'
    """
    by_letters = {_letters(name): name for name in sorted(names, reverse=True)}
    example = f": its symbols look like {min(names)}." if names else "."
    if is_selector(written):
        return f"{written} chooses no symbol of {venue}{example}"
    close = nearest_name(_letters(written), by_letters)
    return f"{venue} has no symbol {written}" + (f": did you mean {by_letters[close]}?" if close else example)


def _letters(symbol: str) -> str:
    return "".join(filter(str.isalnum, symbol)).upper()


def _by_turnover(markets: Sequence[Market], turnovers: Mapping[str, float]) -> list[str]:
    """Return each coin once, in the kind of dollar that the venue trades most."""
    moving = [market for market in markets if turnovers.get(market.symbol) and not _PEGGED.fullmatch(market.base)]
    totals: Counter[str] = Counter()
    for market in moving:
        totals[market.quote] += int(turnovers[market.symbol])
    dollar = max(_DOLLARS, key=totals.__getitem__)
    best = {}
    for market in sorted(moving, key=lambda market: -turnovers[market.symbol]):
        if market.quote == dollar and market.base not in best:
            best[market.base] = market.symbol
    return list(best.values())
