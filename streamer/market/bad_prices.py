"""These tests tell bad prices from real moves. `sigma` is the standard deviation expected of a bar's log return."""

import math
import re
from datetime import date

from filters.kernels.jit import shared
from streamer.common.errors import InputError
from streamer.common.times import DAY, EPOCH
from streamer.schema.actions import Action

SUSPECT = 8.0  # sigmas; a move this large is undone if the next bar takes it back, and only such a one may be a split
LARGEST_CRASH = 50  # a fall by this whole ratio or more is never taken for a real one
WIDE_RANGE = 4.0  # sigmas; a high or low this far beyond the move, at the same time on most days, is not of that bar
WILD_RANGE = 10.0  # a high or low this far beyond the bar's move is not used
BAD_RANGE = 50.0  # and one this far is reported
RATIO_SIZED = 1.5  # a smaller log return, whatever its sigma, is never taken for a whole ratio
_SMALLEST_RATIO = 5
_SMALL_SPLIT = 12.0  # sigmas; a smaller move that is near 3:2, 2, 3 or 4 is more likely so by chance
_SPLITS = ((3, 2), (2, 1), (3, 1), (4, 1))
_MONEY = "(USD[TC]?|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CN[HY]|KRW|TRY|BRL|MXN|SEK|NOK|ZAR|BUSD|DAI|BTC|XBT|ETH)"
_NO_SHARE = re.compile(
    rf"^\^|=[XF]$|-PERP|^(BTC|XBT)|^[A-Z0-9]{{2,}}[-/]{_MONEY}\b|^[A-Z]{{3,}}{_MONEY}(\b|_)", re.IGNORECASE
)
_NUMBER = r"[0-9]{1,9}(?:\.[0-9]+)?"


@shared
def whole_ratio(log_return: float, sigma: float, may_split: bool) -> int:
    """Return the whole ratio, five or more, by which the price rose or fell, if that best explains the move, or 0.

    Without splits, that leaves a slip of the decimal point. A fall to a tenth is then taken for a crash.
    """
    size = abs(log_return)
    if size < RATIO_SIZED or size < SUSPECT * sigma:
        return 0
    size = min(size, 40.0)  # so that the ratio fits in a 64-bit integer
    ratio: int = round(math.exp(size)) if may_split else 10 ** round(size / math.log(10))
    near = abs(size - math.log(ratio)) <= (min(max(3 * sigma, 0.02), 0.05) if sigma > 0 else 0.05)
    return ratio if near and ratio >= (_SMALLEST_RATIO if may_split or log_return > 0 else LARGEST_CRASH) else 0


def names_no_share(symbol: str) -> bool:
    """Return whether a symbol is spelt as a pair of coins or currencies, a future or an index is."""
    return _NO_SHARE.search(symbol) is not None


@shared
def is_reopening(change: float, sigma: float, absolute: bool) -> bool:
    """Return whether the move across a long absence is too large to have come about bit by bit."""
    if absolute:
        return abs(change) >= SUSPECT * sigma
    return abs(change) >= math.log(2) or abs(change) >= max(3 * sigma, math.log(1.25))


@shared
def snapped_back(jump: float, log_return: float, sigma: float) -> bool:
    """Return whether `log_return` reverses `jump` to within 4 sigma, a tolerance held to 5% to 20% of the jump."""
    return abs(jump + log_return) <= min(max(4 * sigma, abs(jump) / 20), abs(jump) / 5)


def possible_split(log_return: float, sigma: float) -> str | None:
    """Return the split, such as "2-for-1", that a large move looks like. In a storm, a crash is far likelier."""
    if ratio := whole_ratio(log_return, sigma, True):
        return f"{ratio}-for-1" if log_return < 0 else f"1-for-{ratio}"
    for more, fewer in _SPLITS if abs(log_return) >= _SMALL_SPLIT * sigma else ():
        size = math.log(more / fewer)
        is_usual = log_return < 0 or fewer == 1  # reverse splits are by whole numbers
        if is_usual and abs(abs(log_return) - size) <= min(max(2 * sigma, 0.02), 0.06 * size, 0.05):
            return f"{more}-for-{fewer}" if log_return < 0 else f"{fewer}-for-{more}"
    return None


def parse_split(text: str) -> Action:
    """Read AAPL@2020-08-31=4, or 2020-08-31=3:2 for every symbol."""
    match = re.fullmatch(rf"(?:(.+)@)?([0-9-]{{10}})=({_NUMBER})(?::({_NUMBER}))?", text.strip())
    try:
        if match and float(match[3]):
            day = (date.fromisoformat(match[2]) - EPOCH.date()).days
            return Action(match[1] or "*", day * DAY, True, "split", float(match[3]) / float(match[4] or 1))
    except (ValueError, ZeroDivisionError):
        pass
    raise InputError(f"a split is written like AAPL@2020-08-31=4 or GE@2021-08-02=1:8, not {text!r}")
