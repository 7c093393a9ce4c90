"""Level rules alert at a fixed figure, as in "tell me when volatility is above 80%"."""

import math
from collections.abc import Sequence

from filters.kernels.jit import shared
from filters.kernels.records import Number, Table, item_of, table_of

_RELEASE = 0.85  # a level counts as passed until the figure falls to this share of it, so that hovering does not flap


def levels_table(levels: Sequence[float]) -> Table:
    if not all(0 < level < math.inf for level in levels):
        raise ValueError("a volatility level must be a positive number")
    return table_of(list(map(Number, levels)))


@shared
def passed_level(levels: Table, passed: float, figure: float) -> float:
    """Return the highest level that counts as passed now, or 0. A level above `passed` has only just been crossed."""
    highest = 0.0
    for index in range(levels.count):
        level = item_of(levels, index, Number).value
        if figure > (_RELEASE * level if level <= passed else level):
            highest = max(highest, level)
    return highest
