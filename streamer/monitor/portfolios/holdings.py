"""A portfolio's positions, and the prices that each of them depends on."""

import math
from collections.abc import Container, Iterator
from typing import NamedTuple

from streamer.common.errors import InputError
from streamer.monitor.settings import PortfolioSettings
from streamer.schema.portfolios import Position

_PAIR_SPELLINGS = ("{}{}", "{}-{}", "{}/{}", "{}{}=X")


class Rate(NamedTuple):
    """The series that converts a currency: the base currency for one unit of it is the price to this `power`."""

    symbol: str
    power: int


class Holdings:
    """Making one raises InputError for positions that cannot be priced in one currency."""

    def __init__(self, name: str, settings: PortfolioSettings) -> None:
        if isinstance(settings.positions, str):
            raise InputError(f"the positions of the portfolio {name!r} have not been read from their file")
        self.positions = _netted(name, settings.positions)
        stated = sorted({position.currency for position in self.positions if position.currency})
        if settings.currency is None and len(stated) > 1:
            raise InputError(f"the portfolio {name!r} holds {' and '.join(stated)}: choose one for it with --currency")
        self.currency = (settings.currency or "".join(stated)).upper() or None
        given = {currency.upper(): symbol for currency, symbol in settings.rates.items()}
        self._rates = {each: list(self._spellings(each, given.get(each))) for each in stated if each != self.currency}
        held = (position.symbol for position in self.positions)
        self.symbols = {*held, *(rate.symbol for rates in self._rates.values() for rate in rates)}

    def rate_of(self, position: Position, known: Container[str]) -> Rate | None:
        """None for a position in the base currency. Of the symbols that could be its rate, the first that is known."""
        rates = self._rates.get(position.currency or "")
        return next((rate for rate in rates if rate.symbol in known), rates[0]) if rates else None

    def _spellings(self, currency: str, given: str | None) -> Iterator[Rate]:
        if given:
            yield Rate(given[2:], -1) if given.startswith("1/") else Rate(given, 1)
            return
        for spelling in _PAIR_SPELLINGS:
            yield Rate(spelling.format(currency, self.currency), 1)
            yield Rate(spelling.format(self.currency, currency), -1)


def _netted(name: str, positions: tuple[Position, ...]) -> list[Position]:
    """Lots of one symbol that are stated alike are one position."""
    lots: dict[tuple[str, bool, str | None], float] = {}
    for position in positions:
        amount = position.value if position.units is None else position.units
        if amount is None or not math.isfinite(amount) or None not in (position.units, position.value):
            raise InputError(f"in the portfolio {name!r}, {position.symbol!r} needs either units or a value")
        key = position.symbol, position.units is None, position.currency and position.currency.upper()
        lots[key] = lots.get(key, 0.0) + amount
    return [
        Position(symbol, None if by_value else amount, amount if by_value else None, currency)
        for (symbol, by_value, currency), amount in lots.items()
        if amount
    ]
