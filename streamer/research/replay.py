"""Driving the monitor through recorded input."""

from collections.abc import Iterable, Iterator

from streamer.market.observations import Event
from streamer.monitor.monitor import Monitor
from streamer.monitor.records import Output


def replay(events: Iterable[Event], monitor: Monitor) -> Iterator[Output]:
    """What each event gives, and last what the end of the input gives."""
    for event in events:
        yield monitor.process(event)
    yield monitor.finish()
