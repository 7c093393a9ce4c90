"""This module finds the year, month, day and time of day in the shape of a date, where every digit is 0."""

import functools
import re
import unicodedata
from dataclasses import dataclass, field

from streamer.files.tapes.base.options import DateOrder

# In the larger languages of Europe. A unique start will do.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari styczen stycznia",
    "february februar fevrier febrero febbraio fevereiro februari luty lutego",
    "march marz maerz mrz mars marzo marco maart mrt marzec marca marts",
    "april avril abril aprile kwiecien kwietnia",
    "may mai mayo maggio maio mei maja",
    "june juni juin junio giugno junho czerwiec czerwca",
    "july juli juillet julio luglio julho lipiec lipca",
    "august aout agosto augustus augusti sierpien sierpnia",
    "september septembre septiembre settembre setembro wrzesien wrzesnia",
    "october oktober octobre octubre ottobre outubro pazdziernika",
    "november novembre noviembre novembro listopada",
    "december dezember decembre diciembre dicembre dezembro desember grudzien grudnia",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag samstag "
    "sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves viernes sabado domingo "
    "lunedi martedi mercoledi giovedi venerdi sabato domenica "
    "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag"
)
_FILLERS = {"t", "d", "st", "nd", "rd", "th", "at", "of", "de", "um", "uhr", "r", "年", "月", "日"}
# Hours east of UTC. Abbreviations with several meanings, such as CST and IST, are left out.
_OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_OFFSETS |= {"eet": 2, "eest": 3, "msk": 3, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_OFFSETS |= {"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}

_ZONE = (
    r"\s*(?P<half>[ap]\.?\s?m\b\.?)?\s*(?:(?P<region>[a-z]+/[a-z_/]+|ET\b)|"
    rf"(?P<zone>(?:{'|'.join(_OFFSETS)})\b)?\s*(?:(?P<sign>[-+])(?P<east>00?)(?::?(?P<east_minutes>00))?(?!0)"
    r"(?:\s*(?:\(.*\)|\[.*\]|[a-z]{3,4}$))?)?)"
)
_FRACTION = r"(?:[.,: ]?(?P<fraction>0{1,12}))?"
_CLOCKS = [
    re.compile(pattern + _ZONE, re.IGNORECASE)
    for pattern in (
        r"(?<!0)(?P<hour>00?)[:h](?P<minute>00?)(?!0)(?::(?P<second>00?)(?:[.,:](?P<fraction>0{1,12}))?(?!0))?",
        r"(?:(?<=00[ T])|(?<=00, ))(?<![a-z].{3})(?P<hour>00?)[.-](?P<minute>00)(?:[.-](?P<second>00))?(?![0.])",
        rf"(?:(?<=0{{8}}[ T_-])|(?<=[-./]00[ T]))(?P<hour>00)(?P<minute>00)(?:(?P<second>00){_FRACTION})?(?!0)",
        r"(?<=0 )(?P<hour>00?)-?(?=\s?[ap]m\b)",
        r"(?<=^0{8})(?P<hour>00)(?P<minute>00)(?P<second>00)?(?!0)",
    )
]
_CLOCK_PARTS = ("hour", "minute", "second", "fraction", "east", "east_minutes")
_ORDERS = {"dmy": ("day", "month", "year"), "mdy": ("month", "day", "year"), "ymd": ("year", "month", "day")}


@dataclass
class DateSpelling:
    """This says how to read the dates of one shape."""

    digits: dict[str, range] = field(default_factory=dict)  # the positions of each part
    month: int = 0  # where it is a word
    half: str = ""  # "a" or "p", on a twelve-hour clock
    offset_hours: int | None = None  # none: no offset is stated
    offset_sign: int = 1  # of an offset in digits
    region: str = ""  # a zone given by name


@functools.lru_cache(4096)
def spelling(shape: str, order: DateOrder) -> DateSpelling | None:
    """Return how to read a shape, if it is a date. `order` matters only where the shape leaves it open."""
    found = DateSpelling()
    if clock := next(filter(None, (pattern.search(shape) for pattern in _CLOCKS)), None):
        parts = clock.groupdict()
        found.digits = {part: range(*clock.span(part)) for part in _CLOCK_PARTS if parts.get(part)}
        found.half = (parts["half"] or "")[:1].lower()
        found.region = "America/New_York" if parts["region"] == "ET" else parts["region"] or ""
        if parts["zone"] or parts["sign"]:
            found.offset_hours = 0 if parts["sign"] else _OFFSETS[parts["zone"].lower()]
            found.offset_sign = -1 if parts["sign"] == "-" else 1
        shape = shape[: clock.start()] + " " * len(clock[0]) + shape[clock.end() :]
    for word in map(unaccented, re.findall(r"[^\W\d_]+", shape)):
        if month := _month(word):
            found.month = month
        elif word not in _FILLERS and not (len(word) > 1 and f" {word}" in f" {_WEEKDAYS}"):
            return None
    date = _date_parts(shape, found.month, order)
    found.digits |= date
    return found if date else None


def _date_parts(shape: str, named_month: int, order: DateOrder) -> dict[str, range]:
    numbers = [range(*match.span()) for match in re.finditer("0+", shape)]
    widths = "".join("n" if len(number) <= 2 else str(len(number)) for number in numbers)
    if named_month:
        short = ("year", "day") if order == "ymd" else ("day", "year")
        parts = {"4": ("year",), "n4": ("day", "year"), "4n": ("year", "day"), "nn": short}.get(widths)
    elif widths == "8":
        return {"year": numbers[0][:4], "month": numbers[0][4:6], "day": numbers[0][6:]}
    elif re.fullmatch(r"\s*(0000[-/M]00|00?/0000)\s*", shape):
        parts = ("year", "month") if widths == "4n" else ("month", "year")
    else:
        year_last = _ORDERS["dmy" if order == "ymd" else order]
        parts = {"4nn": _ORDERS["ymd"], "nn4": year_last, "nnn": _ORDERS[order]}.get(widths)
    return dict(zip(parts, numbers, strict=True)) if parts else {}


def _month(word: str) -> int:
    months = [number for number, names in enumerate(_MONTHS, 1) if len(word) > 2 and f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
