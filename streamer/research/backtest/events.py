"""This module finds the bars on which a user's own listed events fall."""

import unicodedata
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamer.common.times import DAY, WEEK, format_time
from streamer.config.unmatched import Mention, warn_of_unmatched
from streamer.files.event_lists import ListedEvent
from streamer.research.backtest.track import Track
from streamer.research.backtest.truth import Episode

_EVERY_SYMBOL = ("*", "all")


@dataclass(frozen=True)
class PlacedEvent:
    """This is one line of the list, for one symbol. `bars` is None where it falls on no track."""

    line: int
    symbol: str
    time: str
    label: str
    bars: Episode | None


def place(events: Sequence[ListedEvent], tracks: Sequence[Track]) -> list[PlacedEvent]:
    """Place each event on the bars of each of its tracks, in the order of the list."""
    known = {_folded(track.symbol): track for track in tracks}
    by_symbol = any(_folded(cell) in known for event in events for cell in event.cells[:1])
    placed = []
    for event in events:
        names = _symbols(event, known, by_symbol)
        label = ", ".join(cell for cell in event.cells if cell not in names)
        time = format_time(event.days[0] if event.dated else event.start, event.dated)
        chosen = [known[name] for name in map(_folded, names) if name in known] if names else tracks
        found = {track.symbol: bars for track in chosen if (bars := _on_bars(event, track, label))}
        placed += [PlacedEvent(event.line, symbol, time, label, bars) for symbol, bars in found.items()]
        if not found:
            placed.append(PlacedEvent(event.line, ", ".join(names), time, label, None))
    unknown = (name for event in events for name in _symbols(event, known, by_symbol) if _folded(name) not in known)
    warn_of_unmatched([Mention("event", name) for name in dict.fromkeys(unknown)], {track.symbol for track in tracks})
    return placed


def episodes_of(placed: Sequence[PlacedEvent], tracks: Sequence[Track]) -> list[list[Episode]]:
    """Return each track's events. Those that begin on one bar are one episode, with all their bars and labels."""
    found: dict[str, dict[int, Episode]] = {track.symbol: {} for track in tracks}
    for event in placed:
        if bars := event.bars:
            other = found[event.symbol].get(bars.onset, bars)
            label = "; ".join(filter(None, dict.fromkeys((other.label, bars.label))))
            merged = replace(bars, last=max(bars.last, other.last), label=label, timed=bars.timed or other.timed)
            found[event.symbol][bars.onset] = merged
    return [list(own.values()) for own in found.values()]


def _symbols(event: ListedEvent, known: Container[str], by_symbol: bool) -> list[str]:
    """An event of every symbol gives no names. If other lines begin with a symbol, an unknown ticker is one too."""
    if event.symbol:
        return [] if _folded(event.symbol) in _EVERY_SYMBOL and _folded(event.symbol) not in known else [event.symbol]
    first = next((word for cell in event.cells for word in cell.split()), "")
    if named := [cell for cell in event.cells if _folded(cell) in known]:
        return named
    is_ticker = _folded(first) in known or (by_symbol and event.cells[:1] == (first,))
    return [first] if is_ticker and first.isupper() else []


def _folded(symbol: str) -> str:
    return unicodedata.normalize("NFKC", symbol).casefold()


def _on_bars(event: ListedEvent, track: Track, label: str) -> Episode | None:
    """Place an event on a track. One while the market is shut belongs to the next bar, unless that is far off."""
    start, end = event.days if track.dated else (event.start, event.end)
    first = int(np.searchsorted(track.time, start))
    reach = max(WEEK, 2 * 365 * DAY / track.bars_per_year)
    if first == len(track) or end < track.time[first] - (reach if first else 0):
        return None
    last = max(first, int(track.bars_at(np.array(end))))
    return Episode(first, last, first, label, timed=not (event.dated and track.intraday))
