"""The facts of a volatility alert, and the words in which a trader hears them."""

import math
from typing import NamedTuple

from detectors.move_rule import PricePoint
from streamer.common.times import DAY, HOUR
from streamer.common.wording import counted, multiple, price_text, size_text

_RARE_DAYS = 5
_RAISED = 1.25  # times normal; below it, "the most in 48 days" would read as a contradiction


class Facts(NamedTuple):
    """What a person is told of one step. Numbers that are not known yet are NaN."""

    price: float
    start: PricePoint
    end: PricePoint
    volatility: float  # annualised; on intraday bars, that of the next hour
    times_normal: float
    rarity_days: float
    absolute: bool = False

    @property
    def move(self) -> float:
        """As a fraction of the price at the start, unless it is absolute."""
        change = self.end.log_price - self.start.log_price
        return change if self.absolute else math.expm1(min(change, 700))


def what_happened(facts: Facts, intraday: bool, opened: bool) -> str:
    """As in "fell 5.1% in 20 minutes, to 5,890." `opened` says that the move is that of an opening gap."""
    size = price_text(abs(facts.move)) if facts.absolute else move_size(facts.move)
    price, hours = price_text(facts.price), facts.end.clock - facts.start.clock
    if not facts.move:
        return f"is at {price}."
    if opened:
        return f"opened {size} {'higher' if facts.move > 0 else 'lower'}, at {price}."
    across_closure = intraday and (facts.end.time - facts.start.time) / HOUR > hours + 0.5
    span = short_span(hours) + " of trading" * across_closure
    return f"{'rose' if facts.move > 0 else 'fell'} {size} in {span}, to {price}."


def against_usual(facts: Facts, year_hours: float) -> str:
    """As in " That is 4 times its normal move.", where the model takes one wild close for chance and says little."""
    if not facts.times_normal < 2:
        return ""
    usual = facts.volatility / facts.times_normal * math.sqrt((facts.end.clock - facts.start.clock) / year_hours)
    times = abs(facts.end.log_price - facts.start.log_price) / usual
    return f" That is {multiple(times)} times its normal move." if times >= 2 else ""


def how_wild(facts: Facts, rarity: bool = True) -> str:
    """As in " Volatility is 6 times normal (240% a year), the most in 41 days." Empty while warming up."""
    if not facts.times_normal > 0:
        return ""
    times = multiple(facts.times_normal)
    level = "normal" if times == "1" else f"{times} times normal"
    is_rare = facts.rarity_days >= _RARE_DAYS and facts.times_normal >= _RAISED
    most = f", the most in {long_span(facts.rarity_days)}" if rarity and is_rare else ""
    return f" Volatility is {level} ({size_text(facts.volatility, facts.absolute)} a year){most}."


def move_size(move: float) -> str:
    size = 100 * abs(move)
    if 99.5 <= size <= 100 and move < 0:  # "100%" would say that nothing is left
        return f"{min(size, 99.99):.2f}%"
    return f"{size:,.0f}%" if size >= 19.95 else f"{size:.1f}%" if size >= 0.995 else f"{size:.2g}%"


def short_span(hours: float) -> str:
    for least, unit, noun in (23.99, 24, "day"), (1.99, 1, "hour"), (0.99 / 60, 1 / 60, "minute"):
        if hours >= least:
            number = round(hours / unit)
            if (number, noun) == (60, "minute"):
                return "an hour"
            return f"a {noun}" if number == 1 else counted(number, noun)
    return counted(max(round(3600 * hours), 1), "second")


def long_span(days: float) -> str:
    if days >= 731:
        return counted(int(days / 365.25), "year")
    return counted(int(days / 30.44), "month") if days >= 100 else counted(int(days), "day")


def days(span: int) -> float:
    return round(span / DAY, 2)
