"""This module turns the rows of a table of holdings into positions."""

import math
import re
from datetime import date
from itertools import pairwise

from msgspec.structs import replace

from filters.options import LEAST_PERCENTAGE
from streamer.common.currencies import currency_code, currency_pair, is_currency
from streamer.common.option_symbols import Right, option_terms
from streamer.common.wording import money
from streamer.files.positions import values
from streamer.files.positions.tables import Line, Statement
from streamer.files.tapes.values.numbers import is_missing, is_number
from streamer.schema.portfolios import InstrumentKind, Position

_AMOUNTS = ("units", "value")
_TERMS = ("multiplier", "strike", "implied volatility")  # unlike the rest, these must be readable
_NUMBERS = (*_AMOUNTS, *_TERMS, "price", "underlying price", "dividend yield")
_SHORT, _LONG = ("short", "sell", "s"), ("long", "buy", "l", "b", "")
_RIGHTS: dict[str, Right] = {"c": "call", "call": "call", "calls": "call", "p": "put", "put": "put", "puts": "put"}
_KINDS: tuple[tuple[InstrumentKind, str], ...] = (
    ("future option", r"f?sfop|fop|options? on futures?|futures? options?"),
    ("option", r"opt|(.* )?options?|calls?|puts?"),
    ("future", r"fut|(.* )?futures?|cfds?|forwards?"),
    ("pair", r"fx|forex|cash|currency"),
    ("cash", r"cash.*|currency|.*money market.*"),
    ("share", r"stk|stocks?|equit(y|ies)|shares?|etfs?"),
)
_CASH_LABEL = re.compile(r"([a-z]{3} )?cash\b.*|.* cash|.*money market.*|pending activity|\w+\*\*", re.IGNORECASE)
_SAME_VALUE = 0.02  # a price and a value that a file states may be this far apart, as they are rounded or not in step


class LineReader:
    """This reads the lines of one statement. It adds its doubts to `notes`, and refuses what it cannot read."""

    def __init__(self, statement: Statement, lines: list[Line], notes: list[str]) -> None:
        self._source = statement.source
        self._lines = lines
        self._notes = notes
        self._quoted = statement.date()
        self._numeric_cells = [cell for _, cells in statement.rows for cell in cells if is_number(cell)]
        self._numbers = {key: values.numbers(self._column(key), self.decimal_mark(key)) for key in _NUMBERS}

    def positions(self) -> list[Position]:
        """Return one for each line."""
        positions = [self._position(at, line) for at, line in enumerate(self._lines)]
        options = [at for at, position in enumerate(positions) if position.is_option]
        expiries = self._dates("expiry", [self._lines[at].row.get("expiry", "") for at in options])
        for at in options:
            positions[at] = self._with_terms(positions[at], at, expiries)
        return self._with_dates([self._reconciled(*each) for each in zip(positions, self._lines, strict=True)])

    def decimal_mark(self, key: str) -> str:
        """Amounts are often round, so 1,000 is a thousand unless another number in the file shows a decimal comma."""
        own = self._column(key)
        amounts = [cell for amount in _AMOUNTS for cell in self._column(amount)]
        for cells in (amounts, own, self._numeric_cells) if key in _AMOUNTS else (self._numeric_cells, own):
            if any(own) and (mark := values.proven_decimal_mark(cells)):
                return mark
        held = (line.row[key] for line in self._lines if amount_key(line.row) == key)
        if doubtful := next(filter(values.has_doubtful_point, held), None):
            raise self._source.refusal(
                f"in {doubtful!r} the point may be decimal or for thousands; write it with no such mark"
            )
        return "."

    def _column(self, key: str) -> list[str]:
        return [line.row.get(key, "") for line in self._lines]

    def _number(self, key: str, at: int) -> float | None:
        number = self._numbers[key][at]
        line = self._lines[at]
        if math.isnan(number) and key in _TERMS and not is_missing(cell := line.row.get(key, "")):
            raise self._source.refusal(f"the {key} {cell!r} on line {line.number} is not a number")
        return None if math.isnan(number) else number

    def _dates(self, key: str, cells: list[str]) -> dict[str, date]:
        try:
            return values.dates(cells)
        except ValueError as error:
            raise self._source.refusal(f"under {key!r}, {error}") from None

    def _position(self, at: int, line: Line) -> Position:
        row = line.row
        key = amount_key(line.row)
        assert key is not None
        amount = self._number(key, at)
        side = row.get("side", "").casefold()
        symbol = _text(row, "symbol") or _text(row, "description")
        if not symbol:
            raise self._source.refusal(f"line {line.number} has no symbol")
        if amount is None or "%" in row[key]:
            what = key if key == "units" else "money"
            raise self._source.refusal(f"{row[key]!r} on line {line.number} is not a number of {what}")
        if side not in (*_SHORT, *_LONG):
            raise self._source.refusal(f"{row['side']!r} on line {line.number} is neither long nor short")
        amount = -abs(amount) if side in _SHORT else amount
        price, stated = self._number("price", at), self._number("value", at)
        currency = currency_code(_text(row, "currency")) or None
        kind = _kind(symbol, row, price)
        if kind == "cash":
            named = (word for word in re.findall(r"\b[A-Z]{3}\b", symbol) if is_currency(word))
            return Position(symbol, value=amount, currency=next(named, currency), kind=kind)
        position = Position(symbol, currency=currency, kind=kind, series=_text(row, "series") or None)
        if key == "value":
            return replace(position, value=amount)
        if (multiplier := self._number("multiplier", at) or None) and multiplier < 0:
            raise self._source.refusal(f"the multiplier on line {line.number} is below zero")
        stated = stated and math.copysign(stated, amount * (price or 1))
        return replace(position, units=amount, multiplier=multiplier, price=price, stated_value=stated)

    def _with_terms(self, position: Position, at: int, expiries: dict[str, date]) -> Position:
        """Add an option's terms, from its columns or else from its symbol or description."""
        row = self._lines[at].row
        spelled = option_terms(position.symbol) or option_terms(row.get("description", ""))
        underlying = _text(row, "underlying") or (spelled.underlying if spelled else position.symbol)
        expiry = expiries.get(row.get("expiry", "")) or (spelled and spelled.expiry)
        strike = self._number("strike", at) or (spelled and spelled.strike)
        right = _right(row) or (spelled and spelled.right)
        if not (expiry and strike and right):
            return position
        volatility = self._number("implied volatility", at)
        dividends = self._number("dividend yield", at) or 0.0
        if volatility and ("%" in row["implied volatility"] or volatility >= LEAST_PERCENTAGE):
            volatility /= 100
        if dividends and ("%" in row["dividend yield"] or dividends > 0.25):
            dividends /= 100
        return replace(
            position,
            series=position.series or underlying,
            right=right,
            strike=strike,
            expiry=expiry,
            implied_volatility=volatility or None,
            dividend_yield=dividends,
            underlying_price=self._number("underlying price", at),
        )

    def _reconciled(self, position: Position, line: Line) -> Position:
        """Compare units times price with the line's own value, which also shows a multiplier that is not given."""
        units, price, stated = position.units, position.price, position.stated_value
        if not (units and price and stated):
            return position
        shown = stated / (units * price)
        assumed = position.multiplier or (100 if position.kind == "option" else 1)
        if abs(shown / assumed - 1) < _SAME_VALUE or abs(stated - assumed * units * price) < 1:
            return position
        where = f"{position.symbol} on line {line.number}"
        if position.multiplier is None and (multiplier := _contract_size(shown)):
            self._notes.append(f"{where} is taken to have a multiplier of {multiplier:g}, as its value shows.")
            return replace(position, multiplier=multiplier)
        worked_out, written = money(assumed * units * price, None), money(stated, None)
        self._notes.append(f"{where} comes to {worked_out} by its units and price, but the file says {written}.")
        return replace(position, stated_value=None)

    def _with_dates(self, positions: list[Position]) -> list[Position]:
        """Add the date of the prices and, if the file holds the book on several dates, each position's."""
        cells = self._column("as of")
        if any(cells):
            days = self._dates("as of", cells)
        else:
            cells = self._column("date")
            days = self._dates_of_whole_books(cells, positions)
        if len(set(days.values())) < 2:
            return [replace(position, quoted=next(iter(days.values()), self._quoted)) for position in positions]
        if undated := [line.number for line, cell in zip(self._lines, cells, strict=True) if cell not in days]:
            raise self._source.refusal(f"line {undated[0]} has no date, though other lines have")
        pairs = zip(positions, cells, strict=True)
        return [replace(position, quoted=days[cell], as_of=days[cell]) for position, cell in pairs]

    def _dates_of_whole_books(self, cells: list[str], positions: list[Position]) -> dict[str, date]:
        """A column that is called just "date" may hold the days of purchase, unless holdings recur from day to day."""
        try:
            days = values.dates(cells)
        except ValueError:
            days = {}
        if len(set(filter(None, cells))) < 2:
            return {}
        books: dict[date, set[str]] = {day: set() for day in sorted(days.values())}
        for position, cell in zip(positions, cells, strict=True):
            books.get(days.get(cell, date.min), set()).add(position.series or position.symbol)
        if len(books) > 1 and all(earlier & later for earlier, later in pairwise(books.values())):
            self._notes.append(
                "The lines of each date are taken as the whole book on that date. Call the column 'as of' if that is "
                "right, or 'bought' to add up all the lines."
            )
            return days
        self._notes.append(
            "The lines of all dates are added up. Call the column 'bought' if that is right, or 'as of' if each date "
            "has the whole book."
        )
        return {}


def amount_key(row: dict[str, str]) -> str | None:
    """Return the column that says how much is held. Where a row has both units and a value, the units count."""
    return next((key for key in _AMOUNTS if not values.is_blank(row.get(key, ""))), None)


def _text(row: dict[str, str], key: str) -> str:
    cell = row.get(key, "")
    return "" if values.is_blank(cell) or cell in ("null", "N/A") else cell


def _right(row: dict[str, str]) -> Right | None:
    return _RIGHTS.get(row.get("right", "").casefold()) or _RIGHTS.get(row.get("kind", "").casefold())


def _kind(symbol: str, row: dict[str, str], price: float | None) -> InstrumentKind | None:
    kinds = [kind for kind, pattern in _KINDS if re.fullmatch(pattern, row.get("kind", ""), re.IGNORECASE)]
    if "future option" in kinds:
        return "future option"
    has_terms = _right(row) and (_text(row, "strike") or _text(row, "expiry"))
    if "option" in kinds or has_terms or option_terms(symbol):
        return "option"
    if "pair" in kinds and currency_pair(symbol):
        return "pair"
    # "Cash" is also a type of account, and CASH is a share, so a line needs a second sign that it is money.
    is_labelled = bool(_CASH_LABEL.fullmatch(symbol)) and not (symbol.isalpha() and symbol.isupper())
    is_typed, is_described = "cash" in kinds, bool(_CASH_LABEL.fullmatch(row.get("description", "")))
    has_no_units = "units" in row and amount_key(row) == "value"
    if price in (None, 1) and (is_labelled or (is_typed and (is_currency(symbol) or has_no_units))):
        return "cash"
    if price == 1 and (is_typed or is_described):
        return "cash"
    return next((kind for kind in kinds if kind in ("future", "share")), None)


def _contract_size(ratio: float) -> float | None:
    """Return the round number that a ratio is, unless it is so near to 1 that it may be a rate of exchange."""
    for digits in 1, 2, 3:
        rounded = float(f"{ratio:.{digits}g}")
        if abs(ratio / rounded - 1) < 0.02 / 10**digits and not 0.5 < rounded < 2:
            return rounded
    return None
