"""A user's own list of events, placed on the bars of a back-test."""

import unicodedata
from collections.abc import Container, Sequence

import numpy as np

from streamer.common.times import DAY, WEEK
from streamer.files.event_lists import ListedEvent
from streamer.research.backtest.track import Track
from streamer.research.backtest.truth import Episode

_EVERY_SYMBOL = ("*", "all")


def place(events: Sequence[ListedEvent], tracks: Sequence[Track]) -> tuple[list[list[Episode]], list[int]]:
    """Each track's events on its bars, and the lines of those that fall on no track."""
    known = {_folded(track.symbol): number for number, track in enumerate(tracks)}
    by_symbol = any(_folded(cell) in known for event in events for cell in event.cells[:1])
    placed: list[dict[int, Episode]] = [{} for _ in tracks]
    strays = []
    for event in events:
        names = _symbols(event, known, by_symbol)
        label = ", ".join(cell for cell in event.cells if cell not in names)
        chosen = [known[name] for name in map(_folded, names) if name in known] if names else range(len(tracks))
        found = {number: episode for number in chosen if (episode := _on_bars(event, tracks[number], label))}
        for number, episode in found.items():
            placed[number].setdefault(episode.first, episode)
        if not found:
            strays.append(event.line)
    return [list(own.values()) for own in placed], strays


def _symbols(event: ListedEvent, known: Container[str], by_symbol: bool) -> list[str]:
    """None for an event of every symbol. Where other lines begin with a symbol, so does one with an unknown ticker."""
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
    """An event while the market is shut belongs to the next bar, unless that is far off."""
    start, end = event.days if track.dated else (event.start, event.end)
    first = int(np.searchsorted(track.time, start))
    reach = max(WEEK, 2 * 365 * DAY / track.bars_per_year)
    if first == len(track) or end < track.time[first] - (reach if first else 0):
        return None
    return Episode(first, max(first, int(track.bars_at(np.array(end)))), first, label)
