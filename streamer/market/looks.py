"""This kernel reports the price once a minute inside a longer bar, so that an alert need not wait for the close."""

import math
from typing import Any

from filters.kernels.jit import kernel
from streamer.common.times import MINUTE

LOOK_EVERY = MINUTE
_SPIKE = 4.0  # a price this many mean moves beyond both its neighbours is taken for a bad print
_MEMORY = 20  # looks


@kernel
def look_inside(tick: Any, length: int, look: Any, bar: Any) -> int:
    """Follow a tick. If it is the first of a later minute of its bar, write the price at that minute and return 1.

    The price is given only now because this tick must confirm it: a lone spike is replaced by its nearer neighbour.
    """
    known = look.price > 0
    if known and (tick.time < look.time or (tick.time == look.time and tick.price == look.price)):
        return 0  # late, or sent again
    time = tick.time // LOOK_EVERY * LOOK_EVERY
    due = known and tick.end == look.end and look.time < time < look.end
    if due:
        median = min(max(look.price, min(look.before, tick.price)), max(look.before, tick.price))
        price = look.price if abs(math.log(look.price / median)) <= _SPIKE * look.usual else median
        if look.shown > 0 and price != look.shown:
            move = abs(math.log(price / look.shown))
            look.usual += (min(move, 10 * look.usual) - look.usual) / _MEMORY if look.usual else move
        look.shown = price
        bar.symbol, bar.time, bar.length, bar.left, bar.price = tick.symbol, time, length, look.end - time, price
        bar.open = bar.high = bar.low = bar.realised = bar.volume = math.nan
        bar.dated, bar.history = False, tick.history
    look.before = look.price if known else tick.price
    look.time, look.end, look.price = tick.time, tick.end, tick.price
    return 1 if due else 0
