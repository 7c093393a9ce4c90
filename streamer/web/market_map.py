"""The page's map shows each series' move and times normal, each currency's move, and the coming releases."""

import heapq
import time
from collections import Counter
from collections.abc import Container, Mapping

import msgspec

from streamer.common.currencies import currency_pair
from streamer.common.globs import best_match, is_glob
from streamer.common.times import DAY, HOUR, SECOND, format_time
from streamer.daemon.daemon import Daemon
from streamer.schema.records import Row
from streamer.web.chart_bars import ChartBars
from streamer.web.moves import RecentMove, currency_moves, recent_move

_MOST_TILES = 600
_MOST_RELEASES = 6
_LONGEST_CLOSURE = 7 * DAY


class Tile(msgspec.Struct, omit_defaults=True):
    """A tile holds what the map shows of one series, besides its times normal."""

    move: float
    seconds: int | None  # that the move spans; None for the last bar alone
    time: str
    section: str = ""  # its tag, or else its group
    absolute: bool = False
    old: bool = False  # its market is closed, or its price is overdue
    silenced: bool = False


class Release(msgspec.Struct):
    """A release is a scheduled event that is still to come."""

    time: str
    name: str
    symbols: tuple[str, ...]


class MarketMap(msgspec.Struct):
    """A message of /api/stream carries this map under the key `heat`."""

    tiles: list[tuple[str, float]]  # the wildest series, each with its times normal
    total: int
    details: list[Tile]  # in the order of `tiles`
    currencies: list[tuple[str, float]]
    releases: list[Release]


def market_map(daemon: Daemon, charts: ChartBars, groups: Mapping[str, str], old: Container[str]) -> MarketMap:
    """Draw up the map. `groups` has each member's group, and `old` has the series that are closed or stale."""
    wildest = daemon.bus.rows.wildest(_MOST_TILES)
    rows = [daemon.bus.rows[series] for series, _ in wildest]
    moves = [recent_move(row, charts) for row in rows]
    silenced = daemon.outbox.routing.silences.names(time.time())
    tags = {pattern: tag for tag, patterns in daemon.setup.config.tags.items() for pattern in patterns}
    globs = list(filter(is_glob, tags))
    details = [
        Tile(
            move=move.change,
            seconds=move.span and move.span // SECOND,
            time=format_time(row.time, row.dated),
            section=tags.get(row.symbol) or tags.get(best_match(globs, row.symbol) or "") or groups.get(row.symbol, ""),
            absolute=row.absolute,
            old=row.series in old,
            silenced=row.symbol in silenced or row.series in silenced,
        )
        for row, move in zip(rows, moves, strict=True)
    ]
    return MarketMap(
        tiles=[(series, round(times, 2)) for series, times in wildest],
        total=len(daemon.bus.rows),
        details=details,
        currencies=currency_moves(_comparable_pairs(rows, moves)),
        releases=_coming_releases(daemon, rows),
    )


def _comparable_pairs(rows: list[Row], moves: list[RecentMove]) -> dict[str, float]:
    """Return the moves of the currency pairs that are up to date and span the same time."""
    pairs = [(row, move) for row, move in zip(rows, moves, strict=True) if currency_pair(row.symbol)]
    if not pairs:
        return {}
    [(span, _)] = Counter(move.span for _, move in pairs).most_common(1)
    pairs = [(row, move) for row, move in pairs if move.span == span and not row.absolute]
    latest = max((row.time for row, _ in pairs), default=0)
    return {row.symbol: move.change for row, move in pairs if row.time > latest - HOUR // 4}


def _coming_releases(daemon: Daemon, rows: list[Row]) -> list[Release]:
    """Return the next events. On a tape of the past, they are those after its latest price."""
    schedule = daemon.setup.monitor.settings.schedule
    assert not isinstance(schedule, str)
    now = time.time_ns()
    latest = max((row.time + DAY * row.dated for row in rows), default=now)
    now = latest if latest < now - _LONGEST_CLOSURE else now
    coming = (each for each in schedule if each.time + DAY * each.dated > now)
    soonest = heapq.nsmallest(_MOST_RELEASES, coming, key=lambda each: each.time)
    return [Release(format_time(each.time, each.dated), each.name, each.symbols) for each in soonest]
