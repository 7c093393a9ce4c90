"""These schemas are of what a daemon and a cluster store, apart from the states of the symbols."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import msgspec

from streamer.schema.actions import Action
from streamer.schema.records import Alert

# An open feed alert is a row of `open_alerts`. A feed's position is the last time in its symbols' checkpoints.
STATE_TABLES = (
    "CREATE TABLE checkpoints (name TEXT PRIMARY KEY, state BLOB NOT NULL)",
    "CREATE TABLE set_aside (name TEXT NOT NULL, time TEXT NOT NULL, reason TEXT NOT NULL, state BLOB)",
    "CREATE INDEX set_aside_by_name ON set_aside (name)",
    "CREATE TABLE outbox (sink TEXT, number INTEGER, alert BLOB NOT NULL, PRIMARY KEY (sink, number))",
    "CREATE TABLE open_alerts (id TEXT PRIMARY KEY, alert BLOB NOT NULL)",
    "CREATE TABLE sinks (name TEXT NOT NULL)",
    "CREATE TABLE records (ledger TEXT, key TEXT, value BLOB NOT NULL, PRIMARY KEY (ledger, key))",  # see `desk`
)
PAGE_FILE = "page.state"
CANDLE_FOLDER = "candles"
# One bar of a chart, as a numpy record.
CHART_BAR = [
    ("time", "<i8"),
    ("price", "<f8"),
    *((name, "<f4") for name in ("volatility", "volatility_low", "volatility_high", "pressure", "turbulence")),
    ("firing", "?"),
    ("hour_volatility", "<f4"),
    ("normal", "<f4"),
]


Rewrite: TypeAlias = Literal["all", "last"]


class FollowedRows(msgspec.Struct, tag=True):
    """This record of the ledger `feeds` keeps enough of a symbol's rows in a followed source to notice a change."""

    learnt_from: int  # the time of the first row that the monitor had
    first: int  # the times of the first row and of the last
    last: int
    digest: str  # of all the rows
    tail: list[tuple[int, float]]  # the last times and prices


class WatchedSymbols(msgspec.Struct, tag=True):
    """This record of the ledger `feeds` lists the symbols that a venue's feed chose, and those still warming up."""

    chosen: list[str] = []
    warming: list[str] = []
    warm_at: int = 0  # when the latest warm start ended; after a crash, a checkpoint may be from the middle of it


FeedNote: TypeAlias = FollowedRows | WatchedSymbols


class CandlePage(msgspec.Struct):
    """Each file in the folder `candles` holds one page of a venue's candles."""

    version: int
    candles: list[tuple[int, float, float, float, float]]  # the start in seconds, open, high, low and close


class PageState(msgspec.Struct):
    """The file `page.state` holds the web page's charts and notices."""

    version: int
    trails: dict[str, bytearray]  # by series: CHART_BAR records, oldest first
    notices: list[Alert]


class StoredBatch(msgspec.Struct):
    """This is a batch of ticks in a recording or a cluster's message. Each `Any` is an array, or None if absent."""

    symbols: list[str]
    symbol: Any
    time: Any
    price: Any
    id: Any
    open: Any
    high: Any
    low: Any
    dated: bool
    history: bool
    late: bool = False
    rewrites: Rewrite | None = None
    stamped_at_start: Sequence[str] = ()
    actions: Sequence[Action] = ()


class StoredClock(msgspec.Struct):
    """This is a clock event in a recording or a cluster's message."""

    clock: int
    symbols: list[str]


class StoredMessage(msgspec.Struct):
    """This is one message of a partition's stream of ticks."""

    version: int
    sent: int
    events: list[Any]  # each a StoredBatch or a StoredClock
    held_up: bool


class PartitionCheckpoint(msgspec.Struct):
    """This is a partition as it stood after the message numbered `position`. An ingest process has only `records`."""

    position: int = 0
    states: dict[str, bytes] = {}  # by symbol, and the groups'
    holding: tuple[int | None, int] = (None, 0)  # the bar whose alerts wait for a group's member, and since when
    open_alerts: list[Alert] = []
    outbox: list[tuple[str, int, Alert]] = []  # sink, number, undelivered alert
    sinks: list[str] = []
    records: list[tuple[str, str, bytes]] = []  # ledger, key and value


class CheckpointHead(msgspec.Struct):
    """The newest head names a partition's valid checkpoint."""

    parts: list[int] = []  # the numbers of the messages that hold it
    told: list[int] = []  # the keys of notices that it does not cover, and that every sink has had
