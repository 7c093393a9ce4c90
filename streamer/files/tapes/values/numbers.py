"""This module reads numbers as people write them: 1,234.5 or 1.234,5 or $1 234.50 or (12.30)."""

import functools
import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from filters.types import Floats, Integers
from streamer.files.tapes.base.arrays import (
    Column,
    Mask,
    as_text,
    cast_whole,
    digits_value,
    shapes,
    text_from_matrix,
    to_numpy,
)
from streamer.files.tapes.values.fractions import CASH, FUTURES, fraction_in, read_fractions
from streamer.market.observations import NO_ID, trade_id

_MISSING = re.compile(r"[\W_]*(n\W?[acd]|nan|nat|null|none|nil|missing|n\W?v|k\W?a|#.*)?[\W_]*", re.IGNORECASE)
_SPACES = " \u00a0\u202f\u2009'\u2019"
_MINUS = "-\u2212\u2013"
_CURRENCY = r"(?:[A-Z]{0,2}[$¢£¤¥\u20a0-\u20bf]|[A-Z]{3,4}|kr\.?|zł|Kč|Ft|S?Fr\.?|lei|Rs\.?|円|元)"
_DECORATED = re.compile(
    rf"""[\s="']*(?P<before>[{_MINUS}+(]?\s*{_CURRENCY}?\s*[{_MINUS}+(]?)\s*"""
    rf"""(?P<body>[.,]?0(?:[0.,{_SPACES}]*0)?[.,]?)(?P<exponent>[eE][-+]?0{{1,3}})?"""
    rf"""(?P<after>\s*[{_MINUS})]?\s*(?:{_CURRENCY}|%)?\)?)[\s"]*"""
)


def read_numbers(column: Column, decimal: str) -> tuple[Floats, Mask]:
    """Return the values, NaN where there is none, and which of those cells held text other than a missing mark."""
    if not pa.types.is_string(column.type) and not pa.types.is_timestamp(column.type):
        column = pc.cast(column, pa.float64(), safe=False)
        decimal = "."
    if decimal == "." and (floats := cast_whole(column, pa.float64())) is not None:
        return _finite(to_numpy(floats, np.float64, np.nan), np.zeros(len(column), bool))
    values, unreadable = np.full(len(column), np.nan), np.zeros(len(column), bool)
    for shape in shapes(column):
        if decimal in (FUTURES, CASH) and (fractions := read_fractions(shape, decimal)) is not None:
            values[shape.rows], unreadable[shape.rows] = fractions, np.isnan(fractions)
        elif plan := _number_positions(shape.text, "," if decimal == "," else "."):
            positions, sign = plan
            plain = shape.characters()[:, positions]
            plain[plain == ord(",")] = ord(".")
            values[shape.rows] = sign * to_numpy(pc.cast(text_from_matrix(plain), pa.float64()), np.float64)
        elif not is_missing(shape.text):
            unreadable[shape.rows] = True
    return _finite(values, unreadable)


def rough_numbers(column: Column) -> Floats:
    """Return the values before the decimal mark is known; 1,234 is taken as the larger of its meanings."""
    plain: Floats = np.fmax(read_numbers(column, ".")[0], read_numbers(column, ",")[0])
    return np.fmax(plain, read_numbers(column, FUTURES)[0]) if np.isnan(plain).any() else plain


def _finite(values: Floats, unreadable: Mask) -> tuple[Floats, Mask]:
    infinite = np.isinf(values)
    return (np.where(infinite, np.nan, values), unreadable | infinite) if infinite.any() else (values, unreadable)


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(text) is not None


def is_number(text: str) -> bool:
    shape = re.sub("[0-9]", "0", text)
    return len(text) < 80 and bool(_number_positions(shape, ".") or _number_positions(shape, ",") or fraction_in(shape))


@functools.lru_cache(4096)
def _number_positions(shape: str, decimal: str) -> tuple[list[int], int] | None:
    """Return which characters of a shape make up the plain number, and its sign."""
    match = _DECORATED.fullmatch(shape)
    if not match:
        return None
    group = f"[{_SPACES}{'.' if decimal == ',' else ','}]"
    if not re.fullmatch(rf"(0*|0{{1,3}}({group}00)*({group}000)+)(\{decimal}0*)?", match["body"]):
        return None
    decoration = match["before"] + match["after"]
    if decoration.count("(") != decoration.count(")"):
        return None
    body = [position for position in range(*match.span("body")) if shape[position] in ("0", decimal)]
    return [*body, *range(*match.span("exponent"))], -1 if any(sign in decoration for sign in _MINUS + "(") else 1


def decimal_votes(column: Column) -> Counter[str]:
    """Count the cells that prove each mark to be the decimal one. Cells like 1,234 prove nothing, and go under `?,`."""
    votes: Counter[str] = Counter()
    if not pa.types.is_string(column.type):
        return votes
    bare_hundreds = 0
    for shape in shapes(column):
        marks = [mark for mark in ".," if _number_positions(shape.text, mark)]
        written = re.search("[.,](?=0)", shape.text)
        if len(marks) == 1:
            votes[marks[0]] += len(shape.rows)
        elif marks and written:
            below_one = int((shape.characters()[:, shape.text.index("0")] == ord("0")).sum())
            votes[written[0]] += below_one
            votes["?" + written[0]] += len(shape.rows) - below_one
        elif marks and shape.text.count("0") == 3:
            bare_hundreds += len(shape.rows)
    if bare_hundreds and not votes["."] + votes[","]:  # 998 beside 1,002
        votes["."], votes[","] = votes["?,"], votes["?."]
    return +votes


def count_numbers(column: Column) -> tuple[int, int]:
    """Return how many cells hold a number, with either decimal mark, and how many hold other text."""
    numbers = others = 0
    for shape in shapes(column):
        if is_number(shape.text):
            numbers += len(shape.rows)
        elif not is_missing(shape.text):
            others += len(shape.rows)
    return numbers, others


def read_ids(column: Column) -> Integers:
    """Read trade ids. One that a spreadsheet has rounded, such as 1.23457E+11, is not unique and counts as none."""
    if (integers := cast_whole(column, pa.int64())) is not None:
        plain = to_numpy(integers, np.int64, NO_ID)
        if ((plain >= NO_ID) & (plain < 10**18)).all():
            return plain
    text = as_text(column)
    ids = np.full(len(text), NO_ID, np.int64)
    whole = np.zeros(len(text), bool)
    if pc.any(pc.match_substring_regex(text.slice(0, 100), r"^\s*[0-9.,]+(E\+[0-9]+)?\s*$")).as_py():
        for shape in shapes(text):
            if number := re.fullmatch(r"\s*(0{1,18}|0{1,3}([.,\s']000){1,5})([.,]00?)?\s*", shape.text):
                ids[shape.rows] = digits_value(shape.characters(), shape.digits(*number.span(1)))
            whole[shape.rows] = bool(number or re.fullmatch(r"0[.,]?0*[eE]\+0+", shape.text))
    if not whole.all():
        cells = pc.utf8_trim_whitespace(text).to_pylist()
        rows = np.flatnonzero(~whole).tolist()
        ids[rows] = [NO_ID if len(cells[row]) < 5 and is_missing(cells[row]) else trade_id(cells[row]) for row in rows]
    return ids
