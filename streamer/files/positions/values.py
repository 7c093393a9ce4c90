"""These functions read the numbers and dates in a file of positions."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import partial

from dateutil import parser

from streamer.files.tapes.base.arrays import text_column
from streamer.files.tapes.values.numbers import decimal_votes, is_missing, read_numbers

_FRIDAY = 4
_TITLE = re.compile(r"\b(as of|period)\b", re.IGNORECASE)
_PLAIN_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|[A-Z][a-z]{2,8} \d\d?, \d{4}|(?<=ET, )\d\d/\d\d/\d{4}")
_YEAR_FIRST = re.compile(r"(19|20)\d\d(\D|\d{4}(\D|$))")


def is_blank(cell: str) -> bool:
    """A dash is blank, but a spreadsheet's error or a word is not."""
    return is_missing(cell) and not re.search(r"#|[a-z]", cell, re.IGNORECASE)


def proven_decimal_mark(cells: Sequence[str]) -> str | None:
    """Return the decimal mark, if some of the cells show one and none shows the other."""
    votes = decimal_votes(text_column(list(cells))) if cells else {}
    marks = [mark for mark in ".," if votes.get(mark)]
    return marks[0] if len(marks) == 1 else None


def has_doubtful_point(cell: str) -> bool:
    return bool(re.search(r"(?<![\d.,])[1-9]\d{0,2}\.\d{3}(?!\d)", cell))


def numbers(cells: Sequence[str], decimal: str) -> list[float]:
    """Return the cells' numbers, with NaN where there is none."""
    return read_numbers(text_column(list(cells)), decimal)[0].tolist() if cells else []


def dates(cells: Sequence[str]) -> dict[str, date]:
    """Return the date of each different cell of one column. A ValueError says why they cannot be read."""
    written = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    readings = [{cell: _date(cell, day_first) for cell in written} for day_first in (True, False)]
    if unreadable := [cell for cell in written if not any(reading[cell] for reading in readings)]:
        raise ValueError(f"{unreadable[0]!r} is not a date")
    whole = [{cell: day for cell, day in each.items() if day} for each in readings if all(each.values())]
    if len(whole) == 2 and whole[0] != whole[1] and not any("." in cell for cell in written):
        # Options expire on Fridays, which settles most columns that could be read both ways.
        whole = [reading for reading in whole if all(day.weekday() == _FRIDAY for day in reading.values())]
        whole = whole if len(whole) == 1 else []
    if not whole:
        raise ValueError(f"in dates like {written[0]!r} the day or the month may come first; write them as 2023-01-20")
    return whole[0]


def date_in_title(title: str) -> date | None:
    found = _PLAIN_DATE.findall(title) if _TITLE.search(title) else []
    return _date(found[-1], day_first=False) if found else None


def _date(cell: str, day_first: bool) -> date | None:
    """Return None unless the cell has a day, a month and a year, and in this order where the order is open."""
    day_leads = day_first and not _YEAR_FIRST.match(cell)
    read = partial(parser.parse, cell[:60].removesuffix(".0"), ignoretz=True, dayfirst=day_leads)
    try:
        one, other = (read(default=default).date() for default in (datetime(2000, 1, 1), datetime(2004, 3, 3)))
    except (ValueError, OverflowError):
        return None
    leading = re.match(r"(\d\d?)[-/.]\d", cell)
    is_in_order = not leading or int(leading[1]) == (one.day if day_first else one.month)
    return one if one == other and is_in_order else None
