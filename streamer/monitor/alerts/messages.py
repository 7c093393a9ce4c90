"""The facts of a volatility alert are put into a trader's words here."""

import math
from typing import NamedTuple

from detectors.move_rule import PricePoint
from streamer.common.times import DAY, HOUR
from streamer.common.wording import counted, multiple, price_text, simple_move, size_text
from streamer.schema.records import Status

_RARE_DAYS = 5
RAISED = 1.25  # times normal; below it, the volatility would read as a contradiction of the alert
PLAINLY_WILD = 2.0  # times normal; below it, the volatility alone does not say why an alert fired
_CAME_BACK = 1.5  # an extreme is given if it is this many times as far as the close
_ORDINALS = ("", "second ", "third ", "fourth ", "fifth ", "sixth ", "seventh ", "eighth ", "ninth ", "tenth ")


class Facts(NamedTuple):
    """A person is told these facts of one bar. Numbers that are not known yet are NaN."""

    price: float
    start: PricePoint
    end: PricePoint
    volatility: float  # annualised; on intraday bars, that of the next hour
    times_normal: float
    rarity_days: float
    absolute: bool = False
    is_highest: bool = False  # `rarity_days` is all of the history

    @property
    def move(self) -> float:
        """As a fraction of the price at the start, unless it is absolute."""
        return self.as_move(self.end.log_price - self.start.log_price)

    def as_move(self, change: float) -> float:
        return simple_move(change, self.absolute)

    def size(self, move: float) -> str:
        return price_text(abs(move)) if self.absolute else move_size(move)


def what_happened(facts: Facts, intraday: bool, opened: bool) -> str:
    """Word a move, as in "fell 5.1% in 20 minutes, to 5,890." `opened` says that it is an opening gap."""
    size = facts.size(facts.move)
    price = price_text(facts.price)
    hours = facts.end.clock - facts.start.clock
    if not facts.move:
        return f"is at {price}."
    if opened:
        return f"opened {size} {'higher' if facts.move > 0 else 'lower'}, at {price}."
    moved = f"{'rose' if facts.move > 0 else 'fell'} {size} in {short_span(hours)}"
    if intraday and (facts.end.time - facts.start.time) / HOUR > hours + 0.5:
        return f"{moved} of trading, to {price}. This includes the gap over a closure."
    return f"{moved}, to {price}."


def reopened(facts: Facts, absence: int) -> str:
    """As in "is 43% lower, at 10.48, after 41 days with no trade." """
    way = "higher" if facts.move > 0 else "lower"
    span = long_span(days(absence))
    return f"is {facts.size(facts.move)} {way}, at {price_text(facts.price)}, after {span} with no trade."


def undone(was_split: bool) -> tuple[str, Status]:
    """Return the words and the status that end an alert whose move the estimate now leaves out."""
    if was_split:  # a crash may also be followed by a calm price, so the alert is not called false
        return "was calm after its fall, as after a split, so the estimate now leaves the fall out.", "resolved"
    return "alert withdrawn: the move was a bad print", "withdrawn"


def extreme(facts: Facts, low: float, high: float) -> str:
    """Return a sentence like " Its low was 1.191, down 5.5%.", if the bar went much further than it closed."""
    change = facts.end.log_price - facts.start.log_price
    if not (low <= facts.price <= high and (facts.absolute or low > 0)):
        return ""
    fall, rise = (
        change + (each - facts.price if facts.absolute else math.log(each / facts.price)) for each in (low, high)
    )
    if max(-fall, rise) <= _CAME_BACK * abs(change):
        return ""
    name, price, way, furthest = ("low", low, "down", fall) if -fall > rise else ("high", high, "up", rise)
    return f" Its {name} was {price_text(price)}, {way} {facts.size(facts.as_move(furthest))}."


def among_largest(rank: int, days: float, is_all: bool, of_an_hour: bool) -> str:
    """Return a sentence like " That is its third largest move in 10 years.", with its leading space."""
    return f" That is its {ranked(rank, of_an_hour)} in {_over(days, is_all)}."


def ranked(rank: int, of_an_hour: bool) -> str:
    return f"{_ORDINALS[rank - 1]}largest move{' within an hour' * of_an_hour}"


def against_usual(facts: Facts, year_hours: float) -> str:
    """Return a sentence like " That is 4 times its normal move.", for a wild close that left the model calm."""
    if not facts.times_normal < PLAINLY_WILD:
        return ""
    usual = facts.volatility / facts.times_normal * math.sqrt((facts.end.clock - facts.start.clock) / year_hours)
    times = abs(facts.end.log_price - facts.start.log_price) / usual
    return f" That is {multiple(times)} times its normal move." if times >= 2 else ""


def how_wild(facts: Facts, rarity: bool = True) -> str:
    """Return a sentence like " Volatility is 6 times normal (240% a year), the most in 41 days.", once warm."""
    if not facts.times_normal > 0:
        return ""
    times = multiple(facts.times_normal)
    level = "normal" if times == "1" else f"{times} times normal"
    is_rare = facts.rarity_days >= _RARE_DAYS and facts.times_normal >= RAISED
    most = f", the most in {_over(facts.rarity_days, facts.is_highest)}" if rarity and is_rare else ""
    return f" Volatility is {level} ({size_text(facts.volatility, facts.absolute)} a year){most}."


def _over(days: float, is_all: bool) -> str:
    return f"all {long_span(days)} of its history" if is_all else long_span(days)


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
