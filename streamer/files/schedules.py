"""This module reads a schedule of news: a list of events, an economic calendar or an iCalendar file."""

import itertools
import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, time
from typing import Any
from zoneinfo import ZoneInfo

from streamer.common.currencies import CURRENCIES
from streamer.common.times import SECOND
from streamer.files.event_lists import ListedEvent, read_events
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.base.sources import GivenTape, TapeSource
from streamer.files.tapes.formats.discovery import find_sources
from streamer.schema.portfolios import ScheduledEvent

_UNNAMED = "news"
_MOST_REPEATS = 2000
_LAST_YEAR = 2200
_SYMBOLS = re.compile(r"[^\s,;|]+")
_TICKERS = re.compile(r"[^a-z]+")  # a category with small letters, such as "Earnings", is not a symbol
_CURRENCY, _IMPACT = re.compile(r"currency|country|ccy|cur\.?"), re.compile(r"impact|importance|imp\.?|volatility")
_NAME = re.compile(r"(event ?)?(name|title)|event|release|description")
_MINOR = re.compile(r"^(low|none|holiday|non-economic)", re.IGNORECASE)


def read_schedule(path: GivenTape, options: TapeOptions) -> tuple[ScheduledEvent, ...]:
    """A time that states no zone is in that of `options`."""
    source = find_sources(path)[0]
    text = source.text()
    if text.lstrip("\ufeff \r\n").upper().startswith("BEGIN:VCALENDAR"):
        return tuple(_calendar_events(source, text, ZoneInfo(options.timezone)))
    lines = (line for line in read_events(path, options) if not _MINOR.search(_cell(line, _IMPACT)))
    return tuple(_release(line) or _from_line(line) for line in lines)


def _cell(line: ListedEvent, heading: re.Pattern[str]) -> str:
    return next((cell for name, cell in line.named.items() if heading.fullmatch(name)), "")


def _release(line: ListedEvent) -> ScheduledEvent | None:
    """A line of an economic calendar concerns every symbol that has its currency in its name."""
    cells = (cell.upper() for name, cell in line.named.items() if _CURRENCY.fullmatch(name))
    if line.symbol or not (code := next((cell for cell in cells if cell in CURRENCIES or cell == "ALL"), None)):
        return None
    others = (cell for cell in line.cells if cell.upper() != code and cell != _cell(line, _IMPACT))
    name = _cell(line, _NAME) or next(others, _UNNAMED)
    time = line.days[0] if line.dated else line.start
    if code == "ALL":
        return ScheduledEvent(time, line.dated, name)
    return ScheduledEvent(time, line.dated, f"{code} {name}", (f"*{code}*", f"*{code.lower()}*"))


def _from_line(line: ListedEvent) -> ScheduledEvent:
    """With no header, the cells after the time are the symbols and then the name."""
    symbols, cells = line.symbol, line.cells
    if not symbols and len(cells) > 1:
        symbols, cells = cells[0], cells[1:]
    name = cells[0] if cells else _UNNAMED
    return ScheduledEvent(line.days[0] if line.dated else line.start, line.dated, name, _symbols(symbols))


def _symbols(text: str) -> tuple[str, ...]:
    return () if text.casefold() in ("*", "all") else tuple(_SYMBOLS.findall(text))


def _calendar_events(source: TapeSource, text: str, zone: ZoneInfo) -> Iterator[ScheduledEvent]:
    import icalendar

    try:
        events = icalendar.Calendar.from_ical(text).walk("VEVENT")
        found = [(event, list(_starts(event, zone))) for event in events if event.get("STATUS") != "CANCELLED"]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise source.refusal(f"it cannot be read as a calendar ({error})") from None
    if not found:
        raise source.refusal("the calendar has no events")
    for event, starts in found:
        name = " ".join(str(event.get("SUMMARY", "")).split()) or _UNNAMED
        symbols = _event_symbols(event)
        dated = not isinstance(event.decoded("DTSTART"), datetime)
        yield from (ScheduledEvent(round(start.timestamp()) * SECOND, dated, name, symbols) for start in starts)


def _event_symbols(event: Any) -> tuple[str, ...]:
    described = re.search(r"^\s*symbols?\s*[:=](.*)$", str(event.get("DESCRIPTION", "")), re.IGNORECASE | re.MULTILINE)
    if written := event.get("X-SYMBOLS") or (described and described[1]):
        return _symbols(str(written).replace("\\", "").strip())
    return tuple(filter(_TICKERS.fullmatch, map(str, event.categories)))


def _starts(event: Any, zone: ZoneInfo) -> Iterator[datetime]:
    from dateutil.rrule import rrulestr

    first = _moment(event.decoded("DTSTART"), zone)
    starts: Iterator[datetime] = iter([first])
    if rule := event.get("RRULE"):
        until = _moment(rule.pop("UNTIL")[0], zone) if "UNTIL" in rule else datetime(_LAST_YEAR, 1, 1, tzinfo=UTC)
        repeats = itertools.islice(rrulestr(rule.to_ical().decode(), dtstart=first), _MOST_REPEATS)
        starts = itertools.takewhile(lambda start: start <= until, repeats)
    left_out = {_moment(each, zone) for each in event.exdates}
    added = (_moment(start, zone) for start, _ in event.rdates)
    return (start for start in itertools.chain(starts, added) if start not in left_out)


def _moment(when: date, zone: ZoneInfo) -> datetime:
    """A bare date stands at midnight UTC, as it does in a tape."""
    if isinstance(when, datetime):
        return when if when.tzinfo else when.replace(tzinfo=zone)
    return datetime.combine(when, time(), UTC)
