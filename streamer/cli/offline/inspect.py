"""`volmon inspect` shows what was understood of a file."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from streamer.cli.flags.declaring import flag, switch
from streamer.cli.flags.tape_options import TapeFlags
from streamer.common.errors import InputError
from streamer.common.wording import listed, printable, table_lines

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_DECIMALS = {",": ", with decimal commas", "32": ", with prices in fractions", "256": ", with prices in fractions"}
_STAMPS = {
    "start": "each bar's start",
    "end": "each bar's end",
    "unknown": "taken as each bar's end; add --stamps start if they are starts",
}
_UNITS = {"epoch": "counted from 1970", "excel": "a spreadsheet's day numbers"}


def inspect(
    tape: TapeFlags,
    paths: Annotated[list[Path] | None, Argument(metavar="FILE", help="A tape, a feed or a file of positions.")] = None,
    positions: list[Path] | None = flag("FILE", "Read this as positions, even if it has dates. Repeats."),
    as_json: bool = switch("Print it as JSON.", name="json"),
) -> None:
    """Show what was understood of tapes or of positions: their layout, their symbols and the rows that were skipped.

    \b
    Examples:
      volmon inspect spx.csv
      volmon inspect trades.csv --timezone America/New_York --json
      volmon inspect --positions statement.csv
    """
    from streamer.cli.offline.inspect_positions import as_positions, description, description_lines
    from streamer.files.positions.reading import read_positions
    from streamer.files.tapes.description import describe
    from streamer.files.tapes.reading import Tapes
    from streamer.schema.formats import TAPE_DESCRIPTION

    if not (paths or positions):
        raise InputError("give a tape, or a file of positions")
    guessed = {path: as_positions(path) if tape == TapeFlags() else None for path in paths or ()}
    books = [description(file) for file in (*filter(None, guessed.values()), *map(read_positions, positions or ()))]
    found: dict[str, Any] = {"version": TAPE_DESCRIPTION.version}
    lines = [line for book in books for line in description_lines(book)]
    if paths := [path for path in paths or () if guessed[path] is None]:
        given = tape.open(paths)
        tapes = Tapes(given.paths, given.options)
        found = describe(tapes)
        lines += [*(line for file in found["files"] for line in _file_lines(file)), *_symbol_lines(found["symbols"])]
        lines += [*[""] * bool(tapes.skipped), *map(str, tapes.skipped)]
    if as_json:
        print(json.dumps(found | ({"books": books} if books else {}), indent=2))
        return
    for line in lines:
        print(printable(line))


def _file_lines(file: dict[str, Any]) -> Iterator[str]:
    yield file["file"]
    order = ", newest first" * file["newest_first"]
    facts = {
        "format": file["format"] + _DECIMALS.get(file["decimal"], ""),
        "rows": file["rows"] + order + " (replay with --bar)" * (file["rows"] == "ticks"),
        "time": "none, so consecutive weekdays",
        **{part: listed(names) for part, names in file["columns"].items()},
        "stamps": _STAMPS.get(file["stamps"], ""),
        "unused": listed(file["unused_columns"]),
    }
    unit = file["time_unit"] and _UNITS.get(file["time_unit"], f"{file['time_unit']} from 1970")
    notes = [unit, _ORDERS.get(file["date_order"]), file["timezone"] and f"read as {file['timezone']}"]
    facts["time"] = ", ".join(filter(None, [facts["time"], *notes]))
    yield from (f"  {name:<11}{fact}" for name, fact in facts.items() if fact)
    yield ""


def _symbol_lines(symbols: dict[str, dict[str, Any]]) -> Iterator[str]:
    rows = [
        (name, f"{seen['observations']:,}", seen["first"], seen["last"], f"{seen['last_price']:.10g}")
        for name, seen in symbols.items()
    ]
    return table_lines([("symbol", "observations", "first", "last", "last price"), *rows], "<><<")
