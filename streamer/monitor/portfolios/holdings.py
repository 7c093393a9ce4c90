"""This module puts a portfolio's positions in one standard form, and finds the series that each depends on."""

import math
from bisect import bisect_right
from collections.abc import Container, Iterable, Iterator, Sequence
from datetime import date
from typing import NamedTuple

from msgspec.structs import replace

from streamer.common.currencies import MINOR_UNITS, currency_code, currency_pair, is_currency, major_unit, pair_symbols
from streamer.common.errors import InputError
from streamer.common.globs import best_match
from streamer.common.option_symbols import OptionTerms, option_terms
from streamer.common.times import DAY, EPOCH
from streamer.common.wording import listed
from streamer.monitor.settings import PortfolioSettings
from streamer.schema.portfolios import Position

_SHARES_IN_A_CONTRACT = 100.0
_CLASS_MARKS = " ./-"  # between a share's symbol and its class, as in BRK.B


class Rate(NamedTuple):
    """This series converts a currency: one unit of it is worth the price to this `power` in the base currency."""

    symbol: str
    power: int


class Holdings:
    """These are a book's netted positions on each of its dates. One that cannot be priced raises InputError."""

    def __init__(self, name: str, settings: PortfolioSettings) -> None:
        parsed = [each for each in settings.positions if isinstance(each, Position)]
        if len(parsed) < len(settings.positions):
            raise InputError(f"the positions of the portfolio {name!r} have not been read from their file")
        for position in parsed:
            _check(name, position)
        held = [position for position in parsed if position.units or position.value]
        stated = sorted({major_unit(currency_code(each.currency))[0] for each in held if each.currency})
        if settings.currency is None and len(stated) > 1:
            raise InputError(f"the portfolio {name!r} holds {' and '.join(stated)}: choose one for it with --currency")
        self.currency = currency_code(settings.currency or "".join(stated)) or None
        self.interest_rate = settings.interest_rate
        self._prices = settings.prices
        self.positions = _netted((standard_form(position, self.currency) for position in held), self.currency)
        self.notes = (*settings.notes, *self._doubts())
        foreign = {position.currency for position in self.positions}
        foreign |= {each.symbol for each in self.positions if self._may_be_cash(each) and is_currency(each.symbol)}
        self._rates = _rates(foreign, self.currency, settings.rates)
        self.symbols = {rate.symbol for rates in self._rates.values() for rate in rates}
        self.symbols |= {symbol for position in self.positions for symbol in self.spellings(position)}
        dates = sorted({position.as_of for position in parsed if position.as_of})
        self._starts = [midnight(day) for day in dates]
        self._books: dict[date | None, list[Position]] = {day: [] for day in (None, *dates)}
        for position in self.positions:
            self._books[position.as_of].append(position)
        self._dates = [None, *dates]

    def date_at(self, time: int) -> date | None:
        """Return the date of the book that is held at a time. It is None before the first, and if there are none."""
        return self._dates[bisect_right(self._starts, time)]

    def on(self, day: date | None) -> list[Position]:
        """Return the positions of one of the book's dates, with those that have none."""
        return self._books[None] + (self._books[day] if day else [])

    def spellings(self, position: Position) -> list[str]:
        """Return the symbols under which a position's series may be known, in order of preference."""
        if position.kind == "cash":
            return []
        series = position.series or position.symbol
        for symbol in (series, position.symbol) if self._prices else ():
            if pattern := best_match(self._prices, symbol):
                return [self._prices[pattern]]
        # Some exports have a column of that name for the class of a share, so a holding's own symbol is tried too.
        return _spellings(series) + _spellings(position.symbol) * (series != position.symbol and not position.is_option)

    def series_of(self, position: Position, known: Container[str]) -> str | None:
        """Return the first known symbol that could price a position, or else the likeliest. Cash has none."""
        spellings = self.spellings(position)
        unknown = None if not spellings or self._may_be_cash(position) else spellings[0]
        return next((symbol for symbol in spellings if symbol in known), unknown)

    def rate_of(self, position: Position, known: Container[str]) -> Rate | None:
        """Return the first known symbol that could convert a position, or None if it is in the base currency."""
        is_cash = self.series_of(position, known) is None and is_currency(position.symbol)
        rates = self._rates.get(position.symbol if is_cash else position.currency or "")
        return next((rate for rate in rates if rate.symbol in known), rates[0]) if rates else None

    def _may_be_cash(self, position: Position) -> bool:
        """A line such as EUR or CASH is money, unless a series has that name."""
        if position.kind or position.series:
            return False
        is_code = is_currency(position.symbol) and position.currency in (None, position.symbol)
        return position.symbol == "CASH" or (is_code and self.currency is not None)

    def _doubts(self) -> Iterator[str]:
        futures = [each for each in self.positions if each.kind in ("future", "future option")]
        if bare := [each.symbol for each in futures if each.units and each.multiplier is None]:
            yield f"No multiplier is given for {listed(_distinct(bare))}, so a contract counts as one unit."
        pairs = _distinct(each.symbol for each in self.positions if each.kind == "pair" and each.units)
        if pairs and self.currency is None and len({each.symbol for each in self.positions}) > 1:
            yield f"The book names no currency, so the profit of {listed(pairs)} is not converted; add --currency."


def midnight(day: date) -> int:
    return (day - EPOCH.date()).days * DAY


def standard_form(position: Position, base: str | None) -> Position:
    """Fill in what a position's symbol implies, and state its amounts in the major unit of its currency."""
    currency = position.currency and currency_code(position.currency)
    if position.right is None and (terms := option_terms(position.symbol)):
        series = position.series or terms.underlying
        position = replace(position, series=series, right=terms.right, strike=terms.strike, expiry=terms.expiry)
    if position.right:
        position = replace(position, kind=position.kind if position.is_option else "option")
    if position.right and position.strike and position.expiry and not option_terms(position.symbol):
        terms = OptionTerms(position.series or position.symbol, position.expiry, position.strike, position.right)
        position = replace(position, symbol=terms.symbol, series=terms.underlying)
    if position.kind == "option" and position.multiplier is None:
        position = replace(position, multiplier=_SHARES_IN_A_CONTRACT)
    if position.kind in (None, "pair") and (pair := currency_pair(position.symbol)):
        position = replace(position, kind="pair")
        currency = pair[1] if base and position.units else currency
    if currency in MINOR_UNITS and currency != base:
        currency, minor = MINOR_UNITS[currency]
        position = replace(
            position,
            value=position.value and position.value / minor,
            stated_value=position.stated_value and position.stated_value / minor,
            multiplier=(position.multiplier or 1) / minor if position.units else None,
        )
    return replace(position, currency=currency)


def _spellings(symbol: str) -> list[str]:
    if pair := currency_pair(symbol):
        return [symbol, *pair_symbols(*pair)]
    if len(symbol) > 2 and symbol[-2] in _CLASS_MARKS:
        return [symbol, *(f"{symbol[:-2]}{mark}{symbol[-1]}" for mark in _CLASS_MARKS)]
    return [symbol]


def _check(name: str, position: Position) -> None:
    amount = position.value if position.units is None else position.units
    if amount is None or not math.isfinite(amount) or None not in (position.units, position.value):
        raise InputError(f"in the portfolio {name!r}, {position.symbol!r} needs either units or a value")
    for key in "multiplier", "strike", "implied_volatility":
        if (number := getattr(position, key)) is not None and not 0 < number < math.inf:
            raise InputError(f"in the portfolio {name!r}, the {key} of {position.symbol!r} must be above 0")


def _netted(positions: Iterable[Position], base: str | None) -> list[Position]:
    """Lots of one symbol that are stated alike are one position, also if only some spell out what is the default."""
    lots: dict[tuple[bool, Position], list[Position]] = {}
    for position in positions:
        alike = replace(position, units=None, value=None, stated_value=None, price=None, quoted=None)
        kind = None if position.kind == "share" else position.kind
        alike = replace(alike, kind=kind, currency=position.currency or base, multiplier=position.multiplier or 1.0)
        lots.setdefault((position.units is None, alike), []).append(position)
    netted = (
        replace(own[0], **{key: _sum([getattr(lot, key) for lot in own]) for key in ("units", "value", "stated_value")})
        for own in lots.values()
    )
    return [position for position in netted if position.units or position.value]


def _sum(amounts: Sequence[float | None]) -> float | None:
    return None if None in amounts else sum(filter(None, amounts), 0.0)


def _rates(currencies: Iterable[str | None], base: str | None, declared: dict[str, str]) -> dict[str, list[Rate]]:
    """Return the series that could convert each currency but the base, in order of preference."""
    chosen = {}
    for written, symbol in declared.items():
        code = currency_code(written)
        if code in MINOR_UNITS and code in symbol:
            raise InputError(f"{code} is converted as a part of {major_unit(code)[0]}: give that currency's rate")
        chosen[major_unit(code)[0]] = [Rate(symbol[2:], -1) if symbol.startswith("1/") else Rate(symbol, 1)]
    return {
        currency: chosen.get(currency)
        or [
            rate
            for direct, inverse in zip(pair_symbols(currency, base), pair_symbols(base, currency), strict=True)
            for rate in (Rate(direct, 1), Rate(inverse, -1))
        ]
        for currency in currencies
        if base and currency and currency != base
    }


def _distinct(symbols: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(symbols))
