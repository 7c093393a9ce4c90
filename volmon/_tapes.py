"""This module opens the prices of a research function in the way that a command opens its tapes."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from streamer.monitor.settings.rules import tail_chance
from streamer.research.tape_input import TapeInput, open_tapes
from volmon._inputs import as_tapes
from volmon._keywords import MONITOR_KEYS, TAPE_KEYS, FilePath, Objects, Resolved, listed, resolve


class Levels(NamedTuple):
    """This holds the input once for each confidence asked for, since a monitor works at only one confidence."""

    resolved: Resolved
    tapes: list[TapeInput]


def opened(
    prices: object,
    config: FilePath | None,
    keywords: Mapping[str, Any],
    progress: bool,
    allowed: Collection[str] = MONITOR_KEYS,
    objects: Objects | None = None,
) -> TapeInput:
    """`allowed` are the keywords besides the tapes'."""
    return _opened(prices, resolve(config, keywords, (*allowed, *TAPE_KEYS), objects), progress)


def opened_at_each_confidence(
    prices: object, config: FilePath | None, keywords: Mapping[str, Any], progress: bool
) -> Levels:
    given = listed(Objects().plain(keywords.get("confidence"), "confidence"))
    first, *others = {tail_chance(level): level for level in given}.values() or [None]
    resolved = resolve(config, {**keywords, "confidence": first}, (*MONITOR_KEYS, *TAPE_KEYS))
    tapes = _opened(prices, resolved, progress)
    return Levels(resolved, [tapes, *(tapes.with_settings(confidence=level) for level in others)])


def _opened(prices: object, resolved: Resolved, progress: bool) -> TapeInput:
    return open_tapes(as_tapes(prices), resolved.config, resolved.layout, resolved.days, resolved.own, progress)
