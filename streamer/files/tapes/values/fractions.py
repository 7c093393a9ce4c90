"""This module reads prices in fractions: a bond's 32nds (112'175, 112-17+, 112 17/32) and a grain's eighths (456'2)."""

import functools
import re

import numpy as np

from filters.types import Floats
from streamer.files.tapes.base.arrays import CellShape, Column, digits_value, shapes

# Values of `--decimal`. They differ in the third digit: futures cut a decimal short, and cash bonds count eighths.
FUTURES, CASH = "32", "256"
_FRACTION = re.compile(
    r"""[\s"=]*(?P<whole>0{2,4})(?:"""
    r"""[-'\u2019](?P<part>00)(?:['\u2019]?(?P<third>0)|\.(?P<decimals>0{1,3})|\s?(?P<mark>[+¼½¾]))?"""
    r"""|['\u2019](?P<eighths>0)|[ -](?P<over>0{1,3})/(?P<under>0{1,3}))[\s"]*"""
)
_MARKS = {"+": 0.5, "¼": 0.25, "½": 0.5, "¾": 0.75}
_THIRD_DIGITS = {
    FUTURES: np.array([0, 1, 2, 3, np.nan, 4, 5, 6, 7, np.nan]) / 8,
    CASH: np.array([0, 1, 2, 3, 4, 5, 6, 7, np.nan, np.nan]) / 8,
}
_BOND_PRICES = (30, 300)
_ENOUGH_TO_TELL = 12  # distinct prices


@functools.lru_cache(4096)
def fraction_in(shape: str) -> re.Match[str] | None:
    match = _FRACTION.fullmatch(shape)
    is_month = match and match["part"] and len(match["whole"]) > 3
    return None if is_month else match


def read_fractions(shape: CellShape, style: str) -> Floats | None:
    """Give NaN for a cell with more than 31 32nds. Return None if the shape is not that of a fraction."""
    if not (match := fraction_in(shape.text)):
        return None
    characters = shape.characters()

    def number(group: str) -> Floats:
        return np.asarray(digits_value(characters, shape.digits(*match.span(group))), np.float64)

    if match["eighths"]:
        fraction = number("eighths") / 8
    elif match["over"]:
        fraction = number("over") / np.where(np.isin(number("under"), 2 ** np.arange(1, 9)), number("under"), np.nan)
    else:
        extra = _THIRD_DIGITS[style][number("third").astype(int)] if match["third"] else _MARKS.get(match["mark"], 0.0)
        if match["decimals"]:
            extra = number("decimals") / 10 ** len(match["decimals"])
        fraction = (number("part") + extra) / 32
    return np.where(fraction < 1, number("whole") + fraction, np.nan)


class AmbiguousFractionsError(ValueError):
    """Prices such as 112'175 may be 32nds or Swiss thousands."""


def fraction_style(columns: list[Column]) -> str | None:
    """Return `FUTURES` or `CASH` for prices in fractions, and None for others, or raise AmbiguousFractionsError."""
    found = [shape for column in columns if column.type == "string" for shape in shapes(column) if "0" in shape.text]
    fractions = [shape for shape in found if fraction_in(shape.text)]
    if 2 * sum(len(shape.rows) for shape in fractions) <= sum(len(shape.rows) for shape in found):
        return None
    read = {
        style: np.concatenate([values for shape in fractions if (values := read_fractions(shape, style)) is not None])
        for style in (FUTURES, CASH)
    }
    style = min(read, key=lambda each: int(np.isnan(read[each]).sum()))
    if any("+" in shape.text for shape in fractions) and np.isnan(read[CASH]).sum() == np.isnan(read[style]).sum():
        style = CASH
    values = read[style]
    if not all(re.search("0['\u2019]000", shape.text) for shape in fractions):
        return style
    if np.isnan(values).mean() > 0.02 or not _BOND_PRICES[0] < np.nanmedian(values) < _BOND_PRICES[1]:
        return None
    # Thousands that stay under 320 by chance do not leap from one whole number to the next.
    if len(np.unique(values)) < _ENOUGH_TO_TELL or not np.ptp(np.floor(values[values > 0])):
        raise AmbiguousFractionsError
    return style
