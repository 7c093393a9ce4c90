"""This module finds the tables of holdings and of cash in a file that may also have titles and trades."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple, TypeAlias
from xml.etree import ElementTree

from streamer.common.currencies import is_currency
from streamer.files.event_lists import split_rows
from streamer.files.positions.columns import Header, plain_name
from streamer.files.positions.values import date_in_title
from streamer.files.tapes.base.sources import TapeSource
from streamer.files.tapes.values.numbers import is_number

Rows: TypeAlias = list[tuple[int, list[str]]]

_MARKERS = ("header", "data", "total", "subtotal", "notes", "bof", "boa", "bos", "eos", "eoa", "eof")
_HOLDINGS_SECTION = re.compile(r"(long|short)?(open)?positions?|post")


class Line(NamedTuple):
    """This is one row of a table."""

    number: int
    cells: list[str]
    row: dict[str, str]  # the cells by what they mean
    is_total: bool = False  # the file marks it as one


@dataclass
class Table:
    """A table is a header and the rows under it."""

    number: int
    header: Header
    section: str | None  # its name, in a file that starts each row with a section and a marker such as "Data"
    lines: list[Line] = field(default_factory=list)

    @property
    def rank(self) -> int:
        """Of the tables that have symbols and amounts, only those of the highest rank are the book."""
        if self.section and _HOLDINGS_SECTION.fullmatch(plain_name(self.section)):
            return 2
        return 0 if self.header.lists_transactions else 1


class Statement:
    """A statement holds the tables of one file or sheet, and what its titles say."""

    def __init__(self, source: TapeSource) -> None:
        self.source = source
        text = source.text()
        self.rows = list(_xml_rows(source, text) if text.lstrip().startswith("<") else split_rows(text))
        self.tables = list(_tables(self.rows))
        candidates = [table for table in self.tables if table.header.lists_holdings]
        best = max((table.rank for table in candidates), default=0)
        # A statement names its section of holdings, so without one it has none, whatever its other sections list.
        self.holdings = [table for table in candidates if table.rank == best and (best == 2 or not table.section)]

    def base_currency(self) -> str | None:
        """Return the account's currency, if the file names it."""
        named = (cells[-1] for cells in self._facts() if len(cells) > 1 and plain_name(cells[-2]) == "basecurrency")
        converted = (table.header.base_currency for table in self.holdings)
        return next((code for code in (*named, *converted) if code and is_currency(code)), None)

    def date(self) -> date | None:
        """Return the date of the prices, if a title above the holdings gives it."""
        titles = (" ".join(cells) for cells in self._facts())
        return next(filter(None, map(date_in_title, titles)), None)

    def cash(self) -> list[Line]:
        """Return the balances of a section of cash, as rows of holdings."""
        reported, held, summed = [], [], []
        for table in self.tables:
            for line in table.lines:
                row = line.row
                is_ending = plain_name(row.get("balance name", "")) == "endingcash"
                if balance := row.get("balance") or (is_ending and row.get("total")):
                    if is_currency(code := row.get("currency", "")) and row.get("detail") != "BaseCurrency":
                        reported.append(_as_cash(line, code, balance))
                    else:
                        summed.append(_as_cash(line, "", balance))
                elif plain_name(table.section or "") == "forexbalances" and is_currency(row.get("description", "")):
                    held.append(_as_cash(line, row["description"], row.get("units", "")))
        # These are three views of the same money. The sum over all currencies is the only one if there is one currency.
        return reported or held or summed

    def _facts(self) -> Iterator[list[str]]:
        return ([*filter(None, cells)] for number, cells in self.rows if number < self.holdings[0].number)


def _as_cash(line: Line, currency: str, amount: str) -> Line:
    row = {"symbol": f"Cash {currency}".strip(), "kind": "cash", "currency": currency, "value": amount}
    return line._replace(row=row)


def _tables(rows: Rows) -> Iterator[Table]:
    table: Table | None = None
    for number, cells in rows:
        if cells[0].startswith("#"):
            continue
        marker, section = _marker(cells, table)
        if marker == "header" or (not marker and _is_header(cells, table)):
            yield (table := Table(number, Header(cells), section))
        elif table and section == table.section and marker in (None, "data", "total", "subtotal"):
            table.lines.append(Line(number, cells, table.header.row(cells), marker in ("total", "subtotal")))


def _marker(cells: list[str], table: Table | None) -> tuple[str | None, str | None]:
    """Return a row's marker and its section, which are its first two cells in either order, if it has them."""
    for marker, section in zip(cells[:2], cells[1::-1], strict=True):
        marker = marker.casefold()
        if marker in _MARKERS and len(cells) > 2 and (marker == "header" or (table and table.section)):
            return marker, section.casefold()
    return None, None


def _is_header(cells: list[str], table: Table | None) -> bool:
    if any(map(is_number, cells)) and table:
        return False
    header = Header(cells)
    return header.lists_holdings or "balance" in header.columns or header.known_names >= 3


def _xml_rows(source: TapeSource, text: str) -> Iterator[tuple[int, list[str]]]:
    """Give a report whose figures are attributes as sections. An element's number stands for its line."""
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise source.refusal(f"its XML is damaged or cut short ({error})") from None
    header: list[str] = []
    for number, element in enumerate(root.iter(), 1):
        if element.attrib:
            if header != (header := [element.tag, "Header", *element.attrib]):
                yield number, header
            yield number, [element.tag, "Data", *(" ".join(value.split()) for value in element.attrib.values())]
