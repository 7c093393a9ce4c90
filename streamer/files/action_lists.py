"""This module reads a user's list of splits, payouts and rolls."""

import math
import re
from collections.abc import Iterator

from streamer.common.times import iso_time
from streamer.files.event_lists import ListedEvent, events_in
from streamer.files.tapes.base.arrays import text_column
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.base.sources import GivenTape, TapeSource
from streamer.files.tapes.formats.discovery import find_sources
from streamer.files.tapes.layout.action_columns import HEADINGS, split_ratio
from streamer.files.tapes.layout.column_names import tidy
from streamer.files.tapes.values.numbers import read_numbers
from streamer.schema.actions import Action, ActionKind

_KINDS: dict[ActionKind, re.Pattern[str]] = {
    "split": re.compile(r"((stock|reverse|forward) )*splits?", re.IGNORECASE),
    "payout": re.compile(r"((special|cash) )*(div(idend[es]?)?|payouts?|distributions?)|spin[- ]?offs?", re.IGNORECASE),
    "roll": re.compile(r"roll(s|over)?", re.IGNORECASE),
}
_SIZE_HEADING = re.compile(r"value|size|amount|ratio|step")
_SYMBOL_HEADING = re.compile(r"code|stock|share|security|contract|name|ric|isin")
_OTHER_DATE = re.compile(r"(pay|record|declar|announce).*date")
_MIDNIGHT = re.compile(r"(\d{4}-\d\d-\d\d)[ T]00:00(:00)?[-+][\d:]+")
_THOUSANDS_OR_DECIMALS = re.compile(r"^\D*[1-9]\d{0,2},\d{3}\D*$")
_EXAMPLE = "write each like 2020-08-31,AAPL,split,4 or 2024-02-09,AAPL,dividend,0.24 or 2024-03-14,ES,roll"


def read_actions(path: GivenTape, options: TapeOptions) -> tuple[Action, ...]:
    """Read lines of a date, a symbol, a kind and a size, or a table with columns such as Dividends and Stock Splits."""
    actions: list[Action] = []
    for source in find_sources(path):
        lines = events_in(source, options)
        # A header alone is a list that has no actions yet, but an empty file may be an export that failed.
        if not lines and (re.search(r"\d", source.text()) or not source.text().strip()):
            raise source.refusal(f"it lists no actions; {_EXAMPLE}")
        actions += (action for line in lines for action in _actions_on(line, source))
    return tuple(actions)


def _actions_on(line: ListedEvent, source: TapeSource) -> Iterator[Action]:
    if _OTHER_DATE.search(first := next((name for name in line.named if "date" in name), "")):
        raise source.refusal(f"its first date is the {first!r}; put the ex-date first, since the price steps then")
    # yfinance stamps an action with its market's midnight, which may be on another date in the zone of the options.
    midnight = next(filter(None, map(_MIDNIGHT.fullmatch, line.named.values())), None)
    time = iso_time(midnight[1]) if midnight else line.days[0] if line.dated else line.start
    for written, kind, text in _entries(line, source):
        symbol = tidy(written)
        if (size := _size(kind, text, line.line, source)) or (kind == "roll" and not text):
            yield Action(symbol, time, line.dated or bool(midnight), kind, size or None)


def _entries(line: ListedEvent, source: TapeSource) -> list[tuple[str, ActionKind, str]]:
    """Return the symbol, the kind and the written size of each action on a line."""
    is_plain_text = len(line.cells) == 1
    words = line.cells[0].split() if is_plain_text else line.cells
    symbol = line.symbol or next((cell for name, cell in line.named.items() if _SYMBOL_HEADING.fullmatch(name)), "")
    for place, word in reversed(list(enumerate(words))):  # a symbol such as ROLL comes before the kind
        for kind in (kind for kind, pattern in _KINDS.items() if pattern.fullmatch(word)):
            sizes = [cell for name, cell in line.named.items() if _SIZE_HEADING.search(name)]
            after = words[place + 1 :]
            size = next(filter(None, sizes), "") if sizes else " ".join(after if is_plain_text else after[:1])
            if not size and kind != "roll":
                raise source.refusal(f"the {word} on line {line.line} has no size; {_EXAMPLE}")
            if len(after) > 1 and after[1].isdigit() and len(line.named) <= len(words) + bool(line.symbol):
                raise source.refusal(f"the size on line {line.line} is cut in two at a comma; write it with a point")
            if "reverse" in " ".join(words[: place + 1]).lower() and split_ratio(size, ",") > 1:
                raise source.refusal(f"the reverse split on line {line.line} adds shares; write 1:8 for one in eight")
            return [(symbol or (words[0] if place else "*"), kind, size)]
    kinds: tuple[ActionKind, ...] = ("split", "payout")
    columns = ((re.sub(r"[^a-z]", "", name), cell) for name, cell in line.named.items())
    symbol = symbol or "*"
    entries = [(symbol, kind, cell) for name, cell in columns for kind in kinds if HEADINGS[kind].fullmatch(name)]
    if not entries:
        raise source.refusal(f"line {line.line} names no split, dividend, spin-off or roll; {_EXAMPLE}")
    return entries


def _size(kind: ActionKind, text: str, line: int, source: TapeSource) -> float:
    """Return 0 for a cell that is empty or says that nothing happened."""
    if _THOUSANDS_OR_DECIMALS.search(text):
        raise source.refusal(f"in {text!r} on line {line} the comma may be decimal or for thousands")
    decimal = "," if text.rfind(",") > text.rfind(".") else "."
    number = read_numbers(text_column([text]), decimal)[0].item()
    if kind == "split" and math.isnan(number):
        number = split_ratio(text, decimal)
    if "%" in text or (text and not (math.isfinite(number) and (number >= 0 or kind == "roll"))):
        raise source.refusal(f"{text[:40]!r} on line {line} is not the size of a {kind}; {_EXAMPLE}")
    return 0.0 if not text or (kind == "split" and number == 1) else number
