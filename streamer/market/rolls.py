"""This module finds the days on which a futures contract is rolled, from dates or from a rule."""

import re
from collections.abc import Iterator

import numpy as np

from filters.types import Integers
from streamer.common.errors import InputError
from streamer.common.times import DAY, any_time
from streamer.market.calendars import Zone
from streamer.schema.actions import Action

_MONTHS = "january february march april may june july august september october november december"
_MONTH_CODES = "fghjkmnquvxz"
_ORDINALS = {"first": 1, "second": 2, "third": 3, "fourth": 4, "fifth": 5}
_RULE = re.compile(
    r"(?:(?P<before>\d{1,2}) (?P<business>business )?days? before )?(?:the )?"
    rf"(?:(?P<number>{'|'.join(_ORDINALS)}|[1-9]\d?(?=st|nd|rd|th))(?:st|nd|rd|th)? )?(?P<last>last )?"
    r"(?P<day>business day|day|(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri)(?:day)?) of (?P<months>.+)"
)
_ALL_MONTHS = np.arange("1970-01", "2100-01", dtype="M8[M]")


def parse_rolls(text: str, zone: Zone) -> Iterator[Action]:
    """Read "ES@2024-03-14,2024-06-13" or "8 days before the third Friday of HMUZ". Without a symbol, it is for all.

    >>> [str(np.datetime64(each.time, "ns"))[:10] for each in parse_rolls("third Friday of HMUZ", Zone("UTC"))][:2]
    ['1970-03-20', '1970-06-19']
    """
    symbol, _, when = text.strip().rpartition("@")
    try:
        if re.search(r"@.*,", symbol):  # two symbols' rolls were written as one
            raise ValueError
        rule = _RULE.fullmatch(" ".join(when.lower().split()))
        times = [(day * DAY, True) for day in _days_of(rule).tolist()] if rule else _times_in(when, zone)
    except ValueError:
        raise InputError(
            "rolls are written like ES@2024-03-14,2024-06-13, or as a rule such as "
            f"'8 days before the third Friday of HMUZ' or '3rd last business day of every month', not {text!r}"
        ) from None
    return (Action(symbol or "*", time, dated, "roll", None) for time, dated in times)


def _times_in(text: str, zone: Zone) -> list[tuple[int, bool]]:
    if not re.match(r"\s*\d{4}-", text):
        raise ValueError
    return [any_time(each.strip(), zone.info) for each in text.split(",")]


def _days_of(rule: re.Match[str]) -> Integers:
    """Return the days that a rule names, counted from 1970."""
    if not (rule["number"] or rule["last"]):
        raise ValueError
    months = _ALL_MONTHS[np.isin(_ALL_MONTHS.astype(np.int64) % 12, _months_in(rule["months"]))]
    skipped = (_ORDINALS.get(rule["number"]) or int(rule["number"] or 1)) - 1
    counted = {"day": "1111111", "business day": "1111100"}.get(rule["day"], rule["day"][:3].title())
    if rule["last"]:
        days = np.busday_offset((months + 1).astype("M8[D]") - 1, -skipped, "backward", counted)
    else:
        days = np.busday_offset(months.astype("M8[D]"), skipped, "forward", counted)
    days = days[days.astype("M8[M]") == months]
    if not len(days):
        raise ValueError
    before = int(rule["before"] or 0)
    days = np.busday_offset(days, -before, "forward") if rule["business"] else days - before
    return np.asarray(days, np.int64)


def _months_in(text: str) -> list[int]:
    """Return the months of a list of names or of futures' codes. January is 0."""
    if text in ("every month", "each month", "the month"):
        return list(range(12))
    words = [word for word in re.split(r"[ ,/]+", text) if word != "and"]
    numbers = {name[:length]: number for number, name in enumerate(_MONTHS.split()) for length in (3, 4, 9)}
    if all(word in numbers for word in words):
        return [numbers[word] for word in words]
    return [_MONTH_CODES.index(code) for code in "".join(words)]
