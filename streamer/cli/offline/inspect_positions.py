"""This module describes a file of positions for `volmon inspect`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from streamer.common.errors import InputError
from streamer.common.wording import listed, table_lines
from streamer.files.positions.reading import PositionsFile, read_positions
from streamer.monitor.portfolios.holdings import standard_form

_LARGEST_GUESSED = 2 << 20  # bytes; a larger file is taken for a tape unless it is given as --positions
_SHOWN = (
    *("symbol", "kind", "units", "value", "multiplier", "currency", "series"),
    *("implied_volatility", "price", "stated_value", "as_of"),
)


def as_positions(path: Path) -> PositionsFile | None:
    """Return what a file holds if it is one of positions, and None if it is a tape."""
    if not path.is_file() or path.stat().st_size > _LARGEST_GUESSED:
        return None
    try:
        file = read_positions(path)
    except InputError:
        return None
    # A tape may have columns of symbols, values and quantities too, but it also has times.
    return None if file.has_times or not file.positions else file


def description(file: PositionsFile) -> dict[str, Any]:
    positions = (msgspec.to_builtins(standard_form(each, file.currency)) for each in file.positions)
    return {
        "file": file.name,
        "currency": file.currency,
        "columns": file.columns,
        "positions": [{"line": line, **position} for line, position in zip(file.lines, positions, strict=True)],
        "matching_totals": file.totals,
        "skipped": file.skipped,
        "warnings": file.notes,
    }


def description_lines(found: dict[str, Any]) -> Iterator[str]:
    yield f"{found['file']} holds positions"
    facts = {"account in": found["currency"], **found["columns"]}
    facts = {name: fact for name, fact in facts.items() if name not in ("local value", "converted value")}
    yield from (f"  {name:<20}{fact}" for name, fact in facts.items() if fact)
    keys = ["line", *(key for key in _SHOWN if any(key in position for position in found["positions"]))]
    rows = [[_cell(position.get(key, "")) for key in keys] for position in found["positions"]]
    yield from ("", *map(str.rstrip, table_lines([[key.replace("_", " ") for key in keys], *rows], "><")), "")
    if totals := found["matching_totals"]:
        yield f"The holdings add up to the total on line {listed(list(map(str, totals)))}."
    for reason, lines in found["skipped"].items():
        yield f"Skipped line {listed(list(map(str, lines)))}: {reason}."
    yield from (f"Warning: {warning}" for warning in found["warnings"])


def _cell(value: object) -> str:
    return f"{value:,.10g}" if isinstance(value, float) else str(value)
