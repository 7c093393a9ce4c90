"""What can be wrong with a bar, and the words for it."""

import math

from filters.kernels.jit import shared
from filters.kernels.records import next_index
from streamer.common.times import format_duration
from streamer.monitor.engine.step import Fault, Step

# Beside each code are its fault's `first`, `second` and `count`.
REASONS = (
    "not_positive",  # the price
    "whole_ratio",  # the prices before and after, and their ratio
    "whole_ratio",  # the same, where the market has splits
    "bad_print",  # the price
    "bad_range",  # the high or low
    "bad_range",  # the low and the high, of a range that recurs
    "unseen_split",
    "gap",  # its length, as the count
    "break",  # the prices before and after, and the days between them
)
NOT_POSITIVE, WHOLE_RATIO, SPLIT_RATIO, BAD_PRINT, BAD_RANGE, WIDE_RANGE, UNSEEN_SPLIT, GAP, BREAK = range(len(REASONS))


@shared
def report(step: Step, code: int, first: float, second: float, count: int) -> Fault:
    """Add a fault of the step's bar."""
    fault = step.faults.items[next_index(step.faults)]
    fault.code, fault.first, fault.second, fault.count = code, first, second, count
    fault.time, fault.dated, fault.history = step.bar.time, step.bar.dated, step.bar.history
    step.needs_words = True
    return fault


def fault_text(fault: Fault, absolute: bool) -> str:
    """A sentence without its subject, the symbol."""
    first, second, count = fault.first, fault.second, fault.count
    if fault.code in (WHOLE_RATIO, SPLIT_RATIO):
        may_split = fault.code == SPLIT_RATIO
        moved = f"{'rose' if second > first else 'fell'} by a factor of {count:,}, from {first:g} to {second:g}"
        text = (
            f"{moved}: a suspected {'split, ' * may_split}change of units or bad print, which the estimate leaves out"
        )
        return text + "; --no-guess-splits takes it for a real move" * (may_split and count < 100)
    if fault.code == BREAK:
        size = f"{second - first:+g}" if absolute else f"{min(second / first, math.exp(700)) - 1:+,.0%}"
        moved = f"went from {first:g} to {second:g} ({size}) after {count} days with no trade"
        return f"{moved}; it is taken for a new series, and is learned afresh"
    if fault.code == GAP:
        return f"had no price for {format_duration(count)}; the return across the gap is scaled to its length"
    return {
        NOT_POSITIVE: f"has an impossible price, {first:g}, which was left out; "
        "if it is a series that crosses zero, use --moves absolute",
        BAD_PRINT: f"had a bad print, {first:g}, which the next price took back; the estimate leaves it out",
        BAD_RANGE: f"touched {first:g} inside a bar, a suspected bad print that was left out",
        WIDE_RANGE: f"has a range too wide for one bar, {first:g} to {second:g}, at this time on most days; "
        "such ranges are left out",
        UNSEEN_SPLIT: "shows no sign of its declared split, which was not applied",
    }[fault.code]
