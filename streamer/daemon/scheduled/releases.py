"""The digest lists the scheduled news of the coming day."""

import math
from collections.abc import Iterator
from datetime import tzinfo
from itertools import islice
from typing import NamedTuple

from streamer.common.globs import matches
from streamer.common.times import DAY, format_time
from streamer.common.wording import multiple
from streamer.monitor.monitor import Monitor
from streamer.monitor.stages.news import NewsStage
from streamer.schema.portfolios import ScheduledEvent
from streamer.sinks.chat_wording import local_time

_MOST_LISTED = 20
_MOST_ASKED = 200


class Release(NamedTuple):
    """A release is a scheduled event, with the symbol that earlier events of the same name have moved most."""

    event: ScheduledEvent
    symbol: str | None  # None until one of its sort has been seen
    days: float  # the ordinary days of variance that one adds


def coming_releases(monitor: Monitor, now: int) -> list[Release]:
    """Return the releases of the next 24 hours that concern a monitored symbol, soonest first."""
    schedule = monitor.settings.schedule
    symbols = monitor.symbols
    releases = []
    assert not isinstance(schedule, str)
    coming = (each for each in schedule if now - DAY * each.dated < each.time <= now + DAY)
    for event in sorted(coming, key=lambda each: each.time):
        concerned = (name for name in symbols if any(matches(glob, name) for glob in event.symbols or ("*",)))
        if own := [monitor.series_of(name)[0] for name in islice(concerned, _MOST_ASKED)]:
            stages = ((series, series.plan.by_name.get(NewsStage.name)) for series in own)
            sizes = (
                (stage.usual_days(each, event.name), each.symbol)
                for each, stage in stages
                if isinstance(stage, NewsStage)
            )
            days, symbol = max(sizes, default=(0.0, ""))
            releases.append(Release(event, symbol if days else None, days))
    return releases


def release_lines(releases: list[Release], zone: tzinfo) -> Iterator[str]:
    for event, symbol, days in releases[:_MOST_LISTED]:
        size = (
            f"usually {multiple(math.sqrt(days))} times an ordinary day's move in {symbol}"
            if symbol
            else "of no known size"
        )
        yield f"Due {local_time(format_time(event.time, event.dated), zone)}: {event.name}, {size}."
    if len(releases) > _MOST_LISTED:
        yield f"{len(releases) - _MOST_LISTED:,} more releases are due."
