"""This module builds bars from ticks for all series at once. Its state is in arrays with a row for each series."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from filters.types import Integers
from streamer.common.times import DAY
from streamer.market.building import build, start_stream
from streamer.market.gate import admit, advance, start_gate
from streamer.market.grid import Grid
from streamer.market.observations import NO_ID, Batch
from streamer.market.realised import slots_in
from streamer.schema.ticks import (
    BAR,
    BOUNCE,
    CLOCK,
    DROP_REASONS,
    GATE,
    IMPOSSIBLE_TIME,
    LATEST,
    LEAP,
    LOOK,
    LOSS,
    NEVER,
    OPEN_BAR,
    PRICE,
    REMEMBERED_LEAPS,
    SAMPLE,
    STREAM,
    TICK,
)

_CHUNK = 4096  # ticks at a time, so that they stay in the CPU's cache from one pass to the next

_TICK_VOLUME = TICK.itemsize - TICK["volume"].itemsize  # the byte offset of a tick's volume
_TICK_PADDING = sum(TICK[name].itemsize for name in TICK.names or () if name != "volume")  # and of its padding
_UNKNOWN_VOLUMES = np.full(3, math.nan).tobytes()


class Bar(msgspec.Struct, gc=False, array_like=True):
    """This is one closed bar of one series, or a look at the price inside a bar that is still open."""

    symbol: int  # its series' row in the builder, which is its handle
    time: int  # the bar's end if it was built here, else the tick's own time
    length: int  # 0 unless it was built here
    price: float
    open: float  # these four are NaN when the bar has too few prices to say
    high: float
    low: float
    realised: float
    dated: bool
    history: bool
    left: int = 0  # in a look, the time from it to the end of its bar
    volume: float = math.nan


def as_objects(bars: NDArray[Any]) -> list[Bar]:
    return [Bar(*fields) for fields in bars.tolist()]


def as_records(bars: Iterable[Bar]) -> NDArray[Any]:
    return np.array(list(map(msgspec.structs.astuple, bars)), BAR)


class BarBuilder:
    """This gathers ticks into `BAR` records. A series' bars depend only on its ticks, not on how they were batched."""

    def __init__(self, longest_bar: int) -> None:
        slots = slots_in(longest_bar) if longest_bar else 0
        self._tables: dict[str, NDArray[Any]] = {
            "gate": np.zeros(0, GATE),
            "held": np.zeros(0, TICK),
            "leaps": np.zeros((0, REMEMBERED_LEAPS), LEAP),
            "losses": np.zeros(0, LOSS),
            "stamps_starts": np.zeros(0, np.bool_),  # its prices are whole bars, each with the time of its start
            "stream": np.zeros(0, STREAM),
            "pair": np.zeros((0, 2), OPEN_BAR),  # the open bar, and the last one while it waits for late ticks
            "volumes": np.zeros((0, 2)),  # of the pair of open bars
            "samples": np.zeros((0, 2, slots), SAMPLE),
            "bounce": np.zeros(0, BOUNCE),  # what is known of the bounce between bid and ask
            "look": np.zeros(0, LOOK),
            "signed": np.zeros(0, np.bool_),  # its prices may be zero or less
            "dropped": np.zeros((0, len(DROP_REASONS)), np.int64),
            "grid": np.zeros(0, np.int64),
            "copy_to": np.zeros(0, np.int64),  # the row that gets this row's ticks too, or -1
        }
        self._grids: dict[Grid, int] = {}
        self._copies = False
        self._moves = np.empty(slots)
        self._free: list[int] = []
        self._dropped_before = np.zeros(len(DROP_REASONS), np.int64)  # by symbols that are gone

    @property
    def losses(self) -> NDArray[Any]:
        """The `LOSS` record of each row."""
        return self._tables["losses"]

    def add(self, grid: Grid, after: int | None = None, signed: bool = False) -> int:
        """Make room for a series, and return its row. It gets a copy of each tick for the row `after`."""
        if not self._free:
            self._grow()
        row = self._free.pop()
        tables = self._tables
        start_gate(tables["gate"][row], grid.bar)
        start_stream(tables["stream"][row], tables["pair"][row], grid.bar, grid.calendar is not None)
        tables["grid"][row] = self._grids.setdefault(grid, len(self._grids))
        tables["copy_to"][row] = -1
        tables["signed"][row] = signed
        if after is not None:
            tables["copy_to"][after] = row
            self._copies = True
        return row

    def remove(self, row: int) -> None:
        self._dropped_before += self._tables["dropped"][row]
        for table in self._tables.values():
            table[row] = 0
        self._free.append(row)

    def stamp_at_start(self, row: int) -> None:
        self._tables["stamps_starts"][row] = True

    def push(self, batch: Batch, rows: Integers) -> NDArray[Any]:
        """Take each tick for the symbol in its entry of `rows`. A tick whose entry is negative is left out."""
        chunks = (slice(start, start + _CHUNK) for start in range(0, len(batch), _CHUNK))
        return _joined([self._run(_records(batch, rows, chunk)) for chunk in chunks])

    def reach(self, time: int, rows: Sequence[int] | Integers) -> NDArray[Any]:
        """Close the bars that have ended by `time`, of these rows and of those that get copies of their ticks."""
        bars = []
        for start in range(0, len(rows), _CHUNK):
            ticks = np.zeros(len(chunk := rows[start : start + _CHUNK]), TICK)
            ticks["symbol"], ticks["time"], ticks["kind"] = chunk, time, CLOCK
            bars.append(self._run(ticks))
        return _joined(bars)

    def finish(self, rows: Sequence[int] | Integers) -> NDArray[Any]:
        """Close every bar. A tick that is held for its leap in time is kept if the leap is under a year."""
        gate, held = self._tables["gate"], self._tables["held"]
        doubted = (gate["holding"] != 0) & (held["time"] > gate["latest"] + 366 * DAY)
        self._tables["dropped"][doubted, IMPOSSIBLE_TIME] += 1
        gate["holding"][doubted] = 0
        bars = self.reach(LATEST + 366 * DAY, rows)
        return bars[np.argsort(bars["time"], kind="stable")]

    def latest(self, row: int) -> int | None:
        """Return the time of the symbol's newest price."""
        time = self._tables["stream"]["latest"].item(row)
        return None if time == NEVER else int(time)

    def latest_of(self, rows: Integers) -> Integers:
        """Return the time of each symbol's newest price, with NEVER for none."""
        return np.asarray(self._tables["stream"]["latest"][rows])

    def dropped(self) -> dict[str, int]:
        totals = self._tables["dropped"].sum(axis=0) + self._dropped_before
        return dict(zip(DROP_REASONS, totals.tolist(), strict=True))

    def save(self, row: int) -> dict[str, bytes]:
        volumes = np.append(self._tables["volumes"][row], self._tables["held"]["volume"][row])
        return {name: part.tobytes() for name, part in (self._parts(row) | {"volumes": volumes}).items()}

    def restore(self, row: int, state: dict[str, bytes]) -> None:
        for name, part in self._parts(row).items():
            if name in state or name != "leaps":
                part[...] = np.frombuffer(state[name], part.dtype).reshape(part.shape)
        self._tables["held"]["symbol"][row] = row
        volumes = np.frombuffer(state.get("volumes", _UNKNOWN_VOLUMES))  # a state of 0.2.0 has none
        self._tables["volumes"][row] = volumes[:2]
        self._tables["held"]["volume"][row] = volumes[2]

    def recall_leaps(self, row: int, times: Iterable[int]) -> None:
        """Find the leaps of a state of 0.2.0, which kept none, from the times of its last bars."""
        gate, leaps = self._tables["gate"][row], self._tables["leaps"][row]
        if known := sorted({time for time in (*times, int(gate["latest"])) if NEVER < time <= gate["latest"]}):
            gate["latest"] = known[0]
            for time in known[1:]:
                advance(gate, leaps, time)

    def _parts(self, row: int) -> dict[str, NDArray[Any]]:
        tables = self._tables
        parts = {name: tables[name][row : row + 1] for name in ("gate", "leaps", "stream", "pair", "bounce", "look")}
        held = tables["held"][row : row + 1].view(np.uint8)[:_TICK_VOLUME]
        held[_TICK_PADDING:] = 0  # a copy of a tick may have anything there
        parts["held"] = held[np.dtype(np.int64).itemsize :]  # not its row
        return parts | {"samples": tables["samples"][row, :, : tables["stream"]["slots"].item(row)]}

    def _with_copies(self, ticks: NDArray[Any]) -> NDArray[Any]:
        """Return each tick, followed by a copy for each other series of its symbol."""
        rows = [ticks["symbol"]]
        while rows[-1].max(initial=-1) >= 0:
            rows.append(np.where(rows[-1] < 0, -1, self._tables["copy_to"][rows[-1]]))
        copies = np.repeat(ticks, len(rows))
        copies["symbol"] = np.column_stack(rows).ravel()
        return copies[copies["symbol"] >= 0]

    def _run(self, ticks: NDArray[Any]) -> NDArray[Any]:
        tables = self._tables
        ticks = self._with_copies(ticks) if self._copies else ticks
        waiting = min(len(ticks), len(tables["gate"]))
        counts = tables["losses"], tables["dropped"]
        admitted = np.empty(len(ticks) + waiting, TICK)
        admitted = admitted[: admit(ticks, tables["gate"], tables["held"], tables["leaps"], *counts, admitted)]
        for grid, number in self._grids.items():
            if grid.bar:
                chosen = slice(None) if len(self._grids) == 1 else tables["grid"][admitted["symbol"]] == number
                grid.place(admitted, chosen, tables["stamps_starts"])
        bars = np.empty(2 * (len(admitted) + waiting), BAR)
        state = tables["stream"], tables["pair"], tables["volumes"], tables["samples"], tables["bounce"], tables["look"]
        count = build(admitted, *state, tables["signed"], *counts, bars, self._moves)
        return np.frombuffer(bytearray(bars[:count].view(np.uint8)), BAR)  # far quicker than a copy field by field

    def _grow(self) -> None:
        size = len(self._tables["gate"])
        for name, table in self._tables.items():
            self._tables[name] = np.zeros((2 * size + 1, *table.shape[1:]), table.dtype)
            self._tables[name][:size] = table
        self._free = list(range(2 * size, size - 1, -1))


def _joined(bars: list[NDArray[Any]]) -> NDArray[Any]:
    """Join records as bytes, which keeps their padding and is far quicker."""
    return bars[0] if len(bars) == 1 else np.frombuffer(bytearray().join(each.data for each in bars), BAR)


def _records(batch: Batch, rows: Integers, part: slice) -> NDArray[Any]:
    rows = rows[part]
    ticks = np.zeros(len(rows), TICK)
    ticks["symbol"], ticks["time"], ticks["price"] = rows, batch.time[part], batch.price[part]
    ticks["id"] = NO_ID if batch.id is None else batch.id[part]
    for name, column in (("open", batch.open), ("high", batch.high), ("low", batch.low), ("volume", batch.volume)):
        ticks[name] = math.nan if column is None else column[part]
    ticks["dated"], ticks["history"], ticks["kind"] = batch.dated, batch.history, PRICE
    return ticks if rows.min() >= 0 else ticks[rows >= 0]
