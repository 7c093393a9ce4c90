"""This module finds and reads a tape's columns of dividends, splits, contracts and rolls."""

import math
import re
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from filters.types import Floats, Integers
from streamer.files.tapes.base.arrays import Column, distinct, text_column
from streamer.files.tapes.base.options import NO_COLUMN, TapeOptions
from streamer.files.tapes.base.rows import by_symbol
from streamer.files.tapes.layout.sample import Sample
from streamer.files.tapes.layout.series import SeriesColumns
from streamer.files.tapes.values.numbers import is_missing, read_numbers

# Each is matched with the letters of a column's name, in small letters.
HEADINGS = {
    "payout": re.compile(r"(ex|cash)?div(idend[es]?)?(amount|cash)?|distributions?|payouts?"),
    "split": re.compile(r"(stock)?splits?(ratio|factor|coefficient)?"),
    "contract": re.compile(
        r"(front|active)?contract(month|code|name|id)?|expir(y|ation)(date|month)?|delivery(month)?|instrumentid"
    ),
}
ACTION_PARTS = (*HEADINGS, "roll")
UNKNOWN_STEP = math.inf  # in the column `roll`

_RARE = 0.2  # of the rows; a column that says something more often, such as a dividend yield, lists no actions
_RATIO = re.compile(r"([\d.]+) ?(?:[:/]|-? ?for ?-?) ?([\d.]+)", re.IGNORECASE)
_NO = {"false", "no", "n", "f"}


def with_action_columns(
    all_series: list[SeriesColumns], sample: Sample, options: TapeOptions, symbol: int | None, decimal: str
) -> list[SeriesColumns]:
    """Return the series with their columns of actions. `symbol` is the position of the column of symbols."""
    symbols = np.zeros(len(sample.chunk.lines), np.int64) if symbol is None else distinct(sample[symbol])[1]

    def lists(part: str, position: int) -> bool:
        return _is_rare(part, read_action_cells(part, sample[position], decimal), symbols)

    found: dict[str, dict[str, Any]] = {series.symbol: {} for series in all_series}
    for position in sorted(set(range(len(sample.names))) - {symbol, *(series.price for series in all_series)}):
        name = sample.names[position]
        owner = name.qualifier if name.qualifier in found else ""
        letters = re.sub(r"[^a-z]", "", name.text.replace(owner, "").lower())
        for part, heading in HEADINGS.items():
            is_wanted = owner in found and not (part == "contract" and options.roll_column)
            if is_wanted and heading.fullmatch(letters) and lists(part, position):
                found[owner].setdefault(part, position)
    if options.roll_column and options.roll_column != NO_COLUMN:
        position = sample.position(options.roll_column)
        if len(all_series) > 1:
            raise sample.refusal("--roll-column is for one column of prices; choose it with --price-column")
        if not (parts := [part for part in ("roll", "contract") if lists(part, position)]):
            raise sample.refusal(
                f"the column {sample.label(position)!r} changes on most rows; --roll-column needs a flag, "
                "the size of each step or the name of the contract"
            )
        found[all_series[0].symbol][parts[0]] = position
    return [replace(series, **found[series.symbol]) for series in all_series]


def read_action_cells(part: str, column: Column, decimal: str) -> Floats:
    """Return a number for each cell, or NaN where it says nothing. A contract's number stands for its name."""
    texts, which = distinct(column)
    texts = [text.strip() for text in texts]
    if part == "contract":
        values = np.array([math.nan if is_missing(text) else zlib.crc32(text.encode()) for text in texts], np.float64)
    elif part == "split":
        values = np.array([split_ratio(text, decimal) for text in texts], np.float64)
    else:
        values, is_text = read_numbers(text_column(texts), decimal)
        if part == "roll":
            has_steps = (np.isfinite(values) & ~np.isin(values, (0, 1))).any()
            says_yes = is_text & np.array([text.lower() not in _NO for text in texts], bool)
            values = np.where(((values == 1) & ~has_steps) | says_yes, UNKNOWN_STEP, values)
        values = np.where((values > 0) | ((values < 0) & (part == "roll")), values, math.nan)
    return np.asarray(values[which])


def split_ratio(text: str, decimal: str = ".") -> float:
    """Return the new shares for each old one, or NaN if the text names no split.

    >>> split_ratio("4"), split_ratio("3:2"), split_ratio("1-for-8"), split_ratio("1.0"), split_ratio("0")
    (4.0, 1.5, 0.125, nan, nan)
    """
    match = _RATIO.fullmatch(text := text.replace(decimal, ".") if decimal == "," else text)
    try:
        ratio = float(match[1]) / float(match[2]) if match else float(text)
    except (ValueError, ZeroDivisionError):
        return math.nan
    return ratio if 0 < ratio < math.inf and ratio != 1 else math.nan


def _is_rare(part: str, values: Floats, symbols: Integers) -> bool:
    is_filled = ~np.isnan(values)
    if part != "contract":
        return bool(is_filled.sum() <= max(_RARE * len(values), 1))
    order, starts = by_symbol(symbols[is_filled])
    changes = np.diff(values[is_filled][order], prepend=0) != 0
    changes[starts] = False
    return bool(changes.sum() <= max(_RARE * len(values), 1))
