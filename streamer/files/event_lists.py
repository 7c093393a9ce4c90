"""This module reads a user's list of events. A line has a date or time, and perhaps an end, a symbol and a label."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import get_args
from zoneinfo import ZoneInfo

import numpy as np

from filters.types import Integers
from streamer.common.errors import warn
from streamer.common.times import DAY, format_time
from streamer.common.wording import listed
from streamer.files.tapes.base.arrays import text_column
from streamer.files.tapes.base.options import DateOrder, TapeOptions
from streamer.files.tapes.base.sources import GivenTape, TapeSource
from streamer.files.tapes.formats.discovery import find_sources
from streamer.files.tapes.formats.separators import NO_SEPARATOR, find_separator
from streamer.files.tapes.values.spellings import spelling
from streamer.files.tapes.values.times import Counting, ParsedTimes, read_times
from streamer.files.tapes.values.zones import WallClock
from streamer.market.calendars import zone_named

_SYMBOL = re.compile(r"\W*(symbols?|tickers?|asset|instrument|pair|market)\W*", re.IGNORECASE)
_START = re.compile(r"\W*(start|from|begin|dat[ea]|datum|day|when|time)", re.IGNORECASE)
_END = re.compile(r"\W*(end|to\b|until|stop|finish)", re.IGNORECASE)
_SERIAL_DAY, _EPOCH_COUNT = re.compile(r"[1-7]\d{4}(\.\d+)?"), re.compile(r"\d{9,19}(\.\d+)?")
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) *"(?:[^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*" *([,;\t|\r]|$)')
_MOST_LINES_IN_A_CELL = 20
_MOST_PIECES = 6  # cells or words that one date may be cut into


@dataclass(frozen=True)
class ListedEvent:
    """This is one line of a user's list of events."""

    line: int
    start: int
    end: int  # the last moment: of the day, for a bare date
    days: tuple[int, int]  # the same as the market's dates, for a tape of dates
    symbol: str  # empty: any of the cells may name one, and if none does the event is every symbol's
    cells: tuple[str, ...]
    dated: bool  # it starts at a bare date
    named: dict[str, str] = field(default_factory=dict)  # all its cells, by their headings in small letters


@dataclass(frozen=True)
class _Line:
    number: int
    start: str
    end: str
    symbol: str
    cells: tuple[str, ...]
    named: dict[str, str]


def read_events(path: GivenTape, options: TapeOptions) -> list[ListedEvent]:
    """Read the events in every sheet of a workbook, or every file of a folder."""
    sources = find_sources(path)
    if not (events := [event for source in sources for event in events_in(source, options)]):
        raise sources[0].refusal("it lists no events; give one on each line, such as 2020-03-12,BTC,Covid crash")
    return events


def events_in(source: TapeSource, options: TapeOptions) -> list[ListedEvent]:
    if not (lines := list(_dated_lines(source, options))):
        return []
    written = [text for line in lines for text in (line.start, line.end)]
    stamps = _stamps(source, written, [line.number for line in lines for _ in range(2)], options)
    zone = zone_named(options.timezone)
    events = []
    for line, time, zoned in zip(lines, stamps.time.reshape(-1, 2), stamps.zoned.reshape(-1, 2), strict=True):
        whole_day = not zoned[1] and time[1] % DAY == 0
        local = WallClock(ZoneInfo(options.timezone), ticks=True).to_utc(time + np.array([0, whole_day * (DAY - 1)]))
        start, end = np.where(zoned, time, local).tolist()
        if end < start:
            raise source.refusal(f"the event on line {line.number} ends before it starts")
        first, last = ((moment + zone.offset(moment)) // DAY * DAY for moment in (start, end))
        dated = bool(not zoned[0] and time[0] % DAY == 0 and ":" not in line.start)
        events.append(ListedEvent(line.number, start, end, (first, last), line.symbol, line.cells, dated, line.named))
    return events


def _dated_lines(source: TapeSource, options: TapeOptions) -> Iterator[_Line]:
    text = source.text()
    if re.match(r"\s*[\[{<]|PAR1", text):
        raise source.refusal("a list of events is plain text, CSV or a workbook, with a date on each line")
    header: list[str] = []
    began = False
    undated = []
    for number, cells in split_rows(text):
        if line := _read_line(number, cells, header):
            began = True
            yield line
        elif not began and any(_START.match(cell) or _SYMBOL.fullmatch(cell) for cell in cells):
            header = cells
        elif cells != header and not cells[0].startswith("#") and (began or re.search(r"\d.*\d\d", "".join(cells))):
            undated.append(str(number))
    if undated and began:
        warn(f"{source.name}: no date was found on line {listed(undated)}.")


def split_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the lines that are not empty, each with its number and cut into cells, whatever the separator."""
    lines = _with_quoted_breaks_joined(text.split("\n"))
    separator = find_separator([line for line in lines if not line.startswith("#")], "\t;|,")
    if separator == NO_SEPARATOR:  # No line has a number or a date to judge by, as in a file with only its header.
        separator = next((mark for mark in "\t;|" if all(mark in line for line in lines if line.strip())), ",")
    for number, line in enumerate(lines, 1):
        cells = next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), [])
        if len(cells) == 1 and separator in cells[0] and not _is_date(cells[0]) and not _is_sentence(cells[0]):
            cells = next(csv.reader(cells, delimiter=separator))  # a spreadsheet saved the whole line as one cell
        if any(cells := [" ".join(cell.split()) for cell in cells]):
            yield number, cells


def _is_sentence(cell: str) -> bool:
    """Return whether a cell is a title or a disclaimer, with several words between its commas and spaces after."""
    return ", " in cell and len(cell.split()) > 3 * (cell.count(",") + 1)


def _with_quoted_breaks_joined(lines: list[str]) -> list[str]:
    """Move the rest of a quoted cell that has line breaks up to its first line. Every line keeps its number."""
    for first in range(len(lines)):
        if lines[first].count('"') % 2 and _OPEN_QUOTE.search(lines[first]):
            later = range(first + 1, min(first + _MOST_LINES_IN_A_CELL, len(lines)))
            last = next((number for number in later if lines[number].count('"') % 2), None)
            if last and _CLOSING_QUOTE.match(lines[last]):
                joined = " ".join(line.rstrip("\r") for line in lines[first : last + 1])
                lines[first : last + 1] = [joined, *[""] * (last - first)]
    return lines


def _read_line(number: int, cells: list[str], header: list[str]) -> _Line | None:
    if cells[0].startswith("#"):
        return None
    names = dict(enumerate(header))
    dates = _dates(cells) or {at: (at + 1, cell) for at, cell in enumerate(cells) if _is_count(cell, names.get(at), at)}
    if not dates and (cells := _date_cut_out(cells)):
        dates = _dates(cells)
        names = {}
    if not dates:
        return None
    first = next((at for at in dates if _START.match(names.get(at, ""))), min(dates))
    later = [at for at in dates if at != first and (_END.match(names.get(at, "")) if names else at == dates[first][0])]
    symbol = next((at for at, name in names.items() if _SYMBOL.fullmatch(name) and at < len(cells)), None)
    used = {symbol, *(at for start, (stop, _) in dates.items() for at in range(start, stop))}
    others = tuple(cell for at, cell in enumerate(cells) if cell and at not in used)
    start, end = dates[first][1], dates[later[0] if later else first][1]
    named = {name.casefold(): cells[at] for at, name in names.items() if at < len(cells)}
    return _Line(number, start, end, "" if symbol is None else cells[symbol] or "*", others, named)


def _date_cut_out(cells: list[str]) -> list[str]:
    """Cut the date, which may hold a comma, out of a line of plain words. Return nothing if there is no date."""
    for taken in (1, 2):
        words = [word.rstrip(":") for word in " ".join(cells[:taken]).lstrip("-*• ").split()]
        if dates := _dates(words):
            start = min(dates)
            stop, date = dates[start]
            return [date, " ".join(words[:start] + words[stop:]).strip("-: "), *cells[taken:]]
    return []


def _dates(cells: list[str]) -> dict[int, tuple[int, str]]:
    """Map the first cell of each date to where it stops and its text. A date may span cells, and have a time of day."""
    dates = {}
    at = 0
    while at < len(cells):
        stops = range(at + 1, min(at + _MOST_PIECES, len(cells)) + 1) if _may_begin_date(cells[at]) else ()
        if stop := next((stop for stop in stops if _is_date(" ".join(cells[at:stop]))), None):
            while stop < len(cells) and _extends(" ".join(cells[at:stop]), cells[stop]):
                stop += 1
            dates[at] = stop, " ".join(cells[at:stop])
        at = stop or at + 1
    return dates


def _may_begin_date(cell: str) -> bool:
    return any(map(str.isdigit, cell)) or _is_date(f"{cell} 1 2000")


def _is_date(text: str) -> bool:
    found = len(text) < 80 and spelling(re.sub(r"[0-9]", "0", text), "dmy")
    return bool(found and "day" in found.digits)


def _extends(date: str, cell: str) -> bool:
    clock = re.match(r"\d\d?:\d\d", cell) or (":" in date and re.fullmatch(r"[ap]m|utc|gmt|[-+][\d:]+", cell.lower()))
    return bool(clock) and _is_date(f"{date} {cell}")


def _is_count(cell: str, name: str | None, position: int) -> bool:
    expected = bool(_START.match(name) or _END.match(name)) if name else position == 0
    return expected and bool(_SERIAL_DAY.fullmatch(cell) or _EPOCH_COUNT.fullmatch(cell))


def _stamps(source: TapeSource, written: list[str], numbers: list[int], options: TapeOptions) -> ParsedTimes:
    """Events come in no order, so only a date that is impossible one way can show whether the day or month is first."""
    counting: Counting = "excel" if all(map(_SERIAL_DAY.fullmatch, written)) else "epoch"
    column = text_column(written)
    orders = get_args(DateOrder)
    spelled = all(map(_is_date, written))
    readings = {order: read_times(column, order, None if spelled else counting) for order in orders}
    possible = {order: stamps for order, stamps in readings.items() if stamps.valid.all()}
    if not possible:
        wrong = int(max(readings.values(), key=lambda stamps: stamps.valid.sum()).valid.argmin())
        raise source.refusal(f"{written[wrong]!r} on line {numbers[wrong]} is not a date, or not one like the others")
    if options.date_order in possible:
        return possible[options.date_order]
    first, *others = possible.values()
    for other in others:
        differing: Integers = np.flatnonzero(other.time != first.time)
        if len(differing) and not re.match(r"\d\d?\.\d\d?\.\d{4}", written[at := int(differing[0])]):
            choices = " or ".join(format_time(int(stamps.time[at]), dated=True) for stamps in (first, other))
            raise source.refusal(f"{written[at]!r} on line {numbers[at]} may be {choices}; add --date-order")
    return first
