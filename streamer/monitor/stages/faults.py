"""This module lists what can be wrong with a bar, and words each fault for a message."""

import math
from typing import get_args

from filters.kernels.jit import shared
from filters.kernels.records import next_index
from streamer.common.times import HOUR, format_duration
from streamer.monitor.alerts.messages import short_span
from streamer.monitor.engine.step import Fault, Step
from streamer.schema.actions import ActionKind

# Beside each code are its fault's `first`, `second` and `count`.
REASONS = (
    "not_positive",  # the price
    "whole_ratio",  # the prices before and after, and their ratio
    "whole_ratio",  # the same, where the market has splits
    "bad_print",  # the price
    "bad_range",  # the high or low
    "bad_range",  # the low and the high, of a range that recurs
    "unseen_action",  # the number of its kind, as the count
    "gap",  # its length, as the count
    "break",  # the prices before and after, and the days between them
    "false_leap",  # how far the time went back, as the count
    "like_rolls",  # the days between the gaps, or 0 if they keep to the month; their number
    "thin_hours",  # the length of the busy session, as the count
)
NOT_POSITIVE, WHOLE_RATIO, SPLIT_RATIO, BAD_PRINT, BAD_RANGE, WIDE_RANGE, UNSEEN_ACTION, GAP, BREAK = range(9)
FALSE_LEAP, LIKE_ROLLS, THIN_HOURS = range(BREAK + 1, len(REASONS))


@shared
def report(step: Step, code: int, first: float, second: float, count: int) -> Fault:
    """Add a fault of the step's bar."""
    fault = step.faults.items[next_index(step.faults)]
    fault.code, fault.first, fault.second, fault.count = code, first, second, count
    fault.time, fault.dated, fault.history = step.bar.time, step.bar.dated, step.bar.history
    step.needs_words = True
    return fault


def fault_text(fault: Fault, absolute: bool) -> str:
    """Return a sentence without its subject, the symbol."""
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
        return f"{moved}. If its ticker now belongs to another security, `volmon reset` forgets the old one's prices"
    if fault.code == FALSE_LEAP:
        return f"had prices whose times were about {short_span(count / HOUR)} ahead; it goes on from the true time"
    if fault.code == LIKE_ROLLS:
        when = f"{first:.0f} days apart" if first else "at the same time of the month"
        return (
            f"has had {count} large gaps {when}, which look like rolls of a futures contract or payouts. They count "
            "as real moves until they are declared, with --roll-column, --rolls or --actions"
        )
    if fault.code == THIN_HOURS:
        return (
            f"trades steadily for about {count / HOUR:.0f} hours a day, and thinly outside them, where stray prices "
            "can raise false alerts. --calendar, as in --calendar XNYS, leaves those out"
        )
    if fault.code == UNSEEN_ACTION:
        return f"shows no sign of its declared {get_args(ActionKind)[count]}, which was not applied"
    if fault.code == GAP:
        return f"had no price for {format_duration(count)}; the return across the gap is scaled to its length"
    return {
        NOT_POSITIVE: f"has an impossible price, {first:g}, which was left out; "
        "if it is a series that crosses zero, use --moves absolute",
        BAD_PRINT: f"had a bad print, {first:g}, which the next price took back; the estimate leaves it out",
        BAD_RANGE: f"touched {first:g} inside a bar, a suspected bad print that was left out",
        WIDE_RANGE: f"has a range too wide for one bar, {first:g} to {second:g}, at this time on most days; "
        "such ranges are left out",
    }[fault.code]
