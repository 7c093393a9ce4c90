"""This module gives what was understood of some tapes, as plain data."""

from typing import Any

from streamer.common.times import format_time
from streamer.files.tapes.base.rows import each_symbol
from streamer.files.tapes.reading import Tapes
from streamer.files.tapes.tape import Tape
from streamer.market.observations import Batch
from streamer.schema.formats import TAPE_DESCRIPTION


def describe(tapes: Tapes) -> dict[str, Any]:
    """Read the tapes to their end."""
    symbols: dict[str, dict[str, Any]] = {}
    for batch in tapes:
        if isinstance(batch, Batch):
            for number, own in each_symbol(batch.symbol):
                first = format_time(int(batch.time[own[0]]), batch.dated)
                seen = symbols.setdefault(batch.symbols[number], {"observations": 0, "first": first})
                seen["observations"] += len(own)
                seen["last"] = format_time(int(batch.time[own[-1]]), batch.dated)
                seen["last_price"] = float(batch.price[own[-1]])
    return {"schema": TAPE_DESCRIPTION.version, "symbols": symbols, "files": [_file(tape) for tape in tapes.files]}


def _file(tape: Tape) -> dict[str, Any]:
    timing = tape.layout.timing
    used = set(tape.layout.columns)
    skipped = tape.tally.by_reason.values()
    return {
        "file": tape.source.name,
        "format": tape.table.format,
        "rows": "ticks" if tape.ticks else "closes",
        "newest_first": tape.newest_first,
        "columns": {part: [tape.labels[at] for at in found] for part, found in _columns(tape).items()},
        "unused_columns": [label for at, label in enumerate(tape.labels) if at not in used],
        "decimal": tape.layout.decimal,
        "date_order": timing and timing.order,
        "time_unit": timing and timing.counting,
        "timezone": tape.zone,
        "skipped": [{"reason": each.reason, "count": each.count, "lines": each.lines} for each in skipped],
        "stamps": (tape.stamps or "unknown") if tape.has_intraday_bars else None,
    }


def _columns(tape: Tape) -> dict[str, list[int]]:
    layout = tape.layout
    columns = {"time": layout.timing.columns} if layout.timing else {}
    columns |= {part: [at] for part, at in (("symbol", layout.symbol), ("id", layout.id)) if at is not None}
    for series in layout.series:
        for part, position in series.columns.items():
            columns.setdefault("bid" if part == "price" and series.ask is not None else part, []).append(position)
    return columns
