"""This module warns of settings that do not fit the prices: absent symbols, and calendars that end too soon."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from filters.suggestions import nearest_name
from streamer.common.errors import warn
from streamer.common.globs import is_glob, matches
from streamer.common.times import DAY, format_time
from streamer.market.calendars import PAST_THE_END
from streamer.monitor.settings import Settings

_MOST_WARNINGS = 20


class Mention(NamedTuple):
    """A mention is a symbol or a pattern, with the kind of setting that names it."""

    setting: str
    symbol: str


def mentions_in(settings: Settings, *, with_lists: bool = True) -> list[Mention]:
    """Return what the settings name. `with_lists` adds the tables and files that often serve more than one run."""
    declared = {"split": settings.splits, "roll": settings.rolls}
    named = [(kind, text.rpartition("@")[0].strip()) for kind, texts in declared.items() for text in texts]
    named += [("weight", symbol) for group in settings.groups.values() for symbol in group.weights]
    implied = (settings.implied, *(own.get("implied") for own in settings.symbols.values()))
    named += [("declaration as an implied volatility", symbol) for symbol in implied if symbol]
    named += [("place in `always`", symbol) for symbol in settings.always]
    named += [(f"tag {tag}", symbol) for tag, symbols in settings.tags.items() for symbol in symbols]
    if with_lists:
        named += [("table of settings", symbol) for symbol in settings.symbols]
        # An economic calendar has many currencies that a list lacks, so only plain names are checked.
        scheduled = (symbol for event in settings.schedule if not isinstance(event, str) for symbol in event.symbols)
        named += [("schedule", symbol) for symbol in scheduled if not is_glob(symbol)]
        named += [(action.kind, action.symbol) for action in settings.actions if not isinstance(action, str)]
    return [Mention(*each) for each in dict.fromkeys(named) if each[1]]


def unmatched(mentions: Sequence[Mention], symbols: Collection[str]) -> list[Mention]:
    def is_known(name: str) -> bool:
        return name in symbols or (is_glob(name) and any(matches(name, symbol) for symbol in symbols))

    return [each for each in mentions if not is_known(each.symbol)]


def in_another_case(mentions: Sequence[Mention], symbols: Collection[str]) -> list[Mention]:
    """Return the mentions that would name one of the symbols if letter case did not matter."""
    folded = {symbol.casefold() for symbol in symbols}
    return [each for each in mentions if each.symbol not in symbols and each.symbol.casefold() in folded]


def warn_of_unmatched(mentions: Sequence[Mention], symbols: Collection[str]) -> None:
    missing = unmatched(mentions, symbols)
    for setting, symbol in missing[:_MOST_WARNINGS]:
        advice = f" Did you mean {nearest!r}?" if (nearest := nearest_name(symbol, sorted(symbols))) else ""
        warn(f"The {setting} of {symbol} was not applied: no such symbol was read.{advice}")
    if len(missing) > _MOST_WARNINGS:
        warn(f"Nor were the settings of {len(missing) - _MOST_WARNINGS} more symbols.")


def warn_of_ending_calendars(ends: Iterable[tuple[str, int]], needed_until: int) -> None:
    """Each of `ends` is a calendar's code, and the time at which its known sessions end."""
    for code, end in ends:
        if end <= needed_until:
            warn(f"The calendar {code} ends on {format_time(end - DAY, dated=True)}. {PAST_THE_END}")
