"""The separator of a CSV is the character that cuts its lines into dates and numbers."""

import csv
import functools
from collections import Counter
from collections.abc import Iterable

from streamer.files.tapes.values.numbers import is_missing, is_number
from streamer.files.tapes.values.spellings import spelling

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
NO_SEPARATOR = "\x1f"
SNIFFED_CELLS = 24
_DIGITS_TO_ZERO = str.maketrans("123456789", "000000000")


def find_separator(lines: list[str], candidates: Iterable[str] = SEPARATORS) -> str:
    """The earlier candidate wins a near tie. So the comma comes late, since it may be a decimal mark."""
    lines = [line[:1000] for line in lines if line.strip()]
    lines = lines[:: len(lines) // 60 + 1]

    def merit(separator: str) -> float:
        kinds = [Counter(map(cell_kind, split_line(line, separator)[:SNIFFED_CELLS])) for line in lines]
        split = sum(1 + (kind["date"] > 0) for kind in kinds if kind["number"] and kind["number"] + kind["date"] > 1)
        parted = sum(kind["number"] + kind["date"] > 0 and kind.total() > 1 for kind in kinds)
        return (split + parted / 4) * (0.4 if separator == " " else 1)

    merits = {separator: merit(separator) for separator in candidates}
    best = max(merits.values())
    if not best:
        return NO_SEPARATOR
    separator = next(separator for separator, value in merits.items() if value >= 0.8 * best)
    # Under a header of one name, 1,5 is a number and not two.
    is_one_column = separator not in lines[0] and not is_data(lines[:1]) and all(map(is_number, lines[1:]))
    return NO_SEPARATOR if is_one_column else separator


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip().replace("\t", " ") or '""'
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    # A spreadsheet that opened the file with the wrong separator saves each line as one quoted cell.
    if len(cells) == 1 and separator in cells[0] and separator != " ":
        return next(csv.reader(cells, delimiter=separator))
    return cells


def cell_kind(cell: str) -> str:
    """Return "number", "date", "missing" or "text"."""
    return _kind_of_shape(cell[:80].translate(_DIGITS_TO_ZERO))


@functools.lru_cache(4096)
def _kind_of_shape(shape: str) -> str:
    if is_number(shape):
        return "number"
    if spelling(shape, "dmy"):
        return "date"
    return "missing" if is_missing(shape) else "text"


def is_data(row: list[str]) -> bool:
    kinds = [cell_kind(cell) for cell in row[:SNIFFED_CELLS]]
    return not row[0].startswith("#") and ("number" in kinds or (kinds[0] == "date" and "missing" in kinds))
