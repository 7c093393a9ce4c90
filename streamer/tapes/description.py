"""What was understood of some tapes, as plain data."""

from dataclasses import asdict
from typing import Any

from streamer.market.observations import Batch
from streamer.tapes.reading import Tapes, rows_by_symbol
from streamer.tapes.tape import Tape
from streamer.times import format_time

SCHEMA = 1


def describe(tapes: Tapes) -> dict[str, Any]:
    """Read the tapes to their end."""
    symbols: dict[str, dict[str, Any]] = {}
    for batch in tapes:
        if isinstance(batch, Batch):
            for name, own in rows_by_symbol(batch):
                first = format_time(int(batch.time[own[0]]), batch.dated)
                seen = symbols.setdefault(name, {"observations": 0, "first": first})
                seen["observations"] += len(own)
                seen["last"] = format_time(int(batch.time[own[-1]]), batch.dated)
                seen["last_price"] = float(batch.price[own[-1]])
    return {"schema": SCHEMA, "symbols": symbols, "files": [_file(tape) for tape in tapes.files]}


def _file(tape: Tape) -> dict[str, Any]:
    timing = tape.layout.timing
    return {
        "file": tape.source.name,
        "format": tape.table.format,
        "rows": "ticks" if tape.ticks else "closes",
        "newest_first": tape.newest_first,
        "columns": {part: [tape.labels[at] for at in found] for part, found in _columns(tape).items()},
        "decimal": tape.layout.decimal,
        "date_order": timing and timing.order,
        "time_unit": timing and timing.counting,
        "timezone": tape.zone,
        "skipped": [
            {key: value for key, value in asdict(skipped).items() if key != "file"}
            for skipped in tape.tally.by_reason.values()
        ],
    }


def _columns(tape: Tape) -> dict[str, list[int]]:
    layout = tape.layout
    columns = {"time": layout.timing.columns} if layout.timing else {}
    columns |= {part: [at] for part, at in (("symbol", layout.symbol), ("id", layout.id)) if at is not None}
    for series in layout.series:
        for part, position in series.columns.items():
            columns.setdefault("bid" if part == "price" and series.ask is not None else part, []).append(position)
    return columns
