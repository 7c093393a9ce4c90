"""Each symbol belongs to one partition, and a message that is too large for the server is split."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from filters.types import Integers
from streamer.cluster.formats import Message, encode_message
from streamer.market.observations import Batch, Clock, Event
from streamer.monitor.settings import GroupSettings

_WATCH_LIST = "watch list"


class Router:
    """A symbol is placed by the CRC-32 of its name, or its group's. Saved states rely on that, so it is fixed."""

    def __init__(self, partitions: int, groups: Mapping[str, GroupSettings], has_budget: bool = False) -> None:
        self._partitions = partitions
        self._homes = {symbol: name for name, group in groups.items() for symbol in group.members}
        self._rest = next((name for name, group in groups.items() if not group.members), None)
        self.with_groups = set(map(self._place, groups))
        if has_budget:  # events are found over the whole list, so one worker at a time has all of it
            self._homes = {}
            self._rest = _WATCH_LIST
            self.with_groups = {self._place(_WATCH_LIST)}

    def partition(self, symbol: str) -> int:
        return self._place(self._homes.get(symbol) or self._rest or symbol)

    def split(self, events: Iterable[Event]) -> dict[int, list[Event]]:
        """Return each partition's share, in order."""
        shares: defaultdict[int, list[Event]] = defaultdict(list)
        for event in events:
            places = np.array([self.partition(symbol) for symbol in event.symbols], np.int64)
            if isinstance(event, Batch):
                places = places[event.symbol]
            for partition in np.unique(places).tolist():
                shares[partition].append(_select(event, np.flatnonzero(places == partition)))
        return shares

    def _place(self, name: str) -> int:
        return zlib.crc32(name.encode(errors="replace")) % self._partitions


def encoded_pieces(message: Message, most_bytes: int) -> Iterator[tuple[bytes | None, int]]:
    """Yield `message` in pieces that fit, each with its count of ticks. None stands for one that can never fit."""
    data = encode_message(message)
    events = message.events
    if len(data) <= most_bytes:
        yield data, sum(len(event) for event in events if isinstance(event, Batch))
        return
    if len(events) > 1:
        halves = [events[: len(events) // 2], events[len(events) // 2 :]]
    elif (size := len(event) if isinstance(event := events[0], Batch) else len(event.symbols)) > 1:
        halves = [[_select(event, half)] for half in np.array_split(np.arange(size), 2)]
        if isinstance(event, Batch) and event.rewrites:  # it must arrive in one piece, so its older half is left out
            yield None, size - size // 2
            del halves[0]
    else:
        yield None, int(isinstance(event, Batch))
        return
    for part in halves:
        yield from encoded_pieces(message._replace(events=part), most_bytes)


def _select(event: Event, rows: Integers) -> Event:
    """Return some of a batch's ticks, or of a clock's symbols."""
    if isinstance(event, Clock):
        return Clock(event.time, [event.symbols[row] for row in rows.tolist()])
    return event.select(rows)
