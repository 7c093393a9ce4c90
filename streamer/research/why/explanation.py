"""This module turns the facts of one bar into the reason why it did or did not alert."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

import msgspec

from streamer.common.errors import InputError
from streamer.common.times import any_time
from streamer.common.wording import formatted, move_text, multiple, price_text, printable, size_text, table_lines
from streamer.schema.formats import EXPLANATION
from streamer.schema.records import Alert, DetectorScore


class BudgetFacts(msgspec.Struct):
    """These facts say how a watch list's budget stood at the bar."""

    name: str
    in_hand: float  # messages; below 0, it has overspent
    size: DetectorScore  # the symbol's
    unspent_threshold: float  # the threshold if nothing were in hand or owed


@dataclass(kw_only=True)
class Explanation:
    """This holds what is known of one series' bar. Numbers that are not known are NaN."""

    symbol: str
    time: str
    price: float
    move: float  # over the bar, as a fraction unless it is absolute
    volatility: float
    normal: float
    pressure: float
    absolute: bool = False
    detectors: Sequence[DetectorScore] = ()
    budget: BudgetFacts | None = None
    has_budget: bool = False
    notices: list[Alert] = field(default_factory=list)  # of this bar, that name the symbol
    open_alert: Alert | None = None  # the latest earlier notice of an alert or event that covers the symbol
    silenced: bool = False
    bad_print: bool = False
    doubted: bool = False  # the price might have been a bad print, and was not

    @property
    def told(self) -> Alert | None:
        return next((notice for notice in self.notices if not notice.has_ended), None)

    def reason(self) -> str:
        told = self.told
        budget = self.budget
        earlier = self.open_alert
        if self.bad_print:
            return f"It was a bad print, which the next price took back{', so its alert was withdrawn' * bool(told)}."
        if told:
            return f"It {'was silenced, or it would have said' if self.silenced else 'alerted'}: {told.message}"
        if not self.volatility >= 0 or not (self.pressure > 0 or self.detectors) or (budget and not budget.size.score):
            return "It was warming up, so there was no normal to judge it by."
        is_large = budget.size.score >= budget.size.threshold if budget else self.pressure >= 1
        if earlier and (is_large or self.pressure >= 1):
            sort = "event" if earlier.budget else "alert"
            return f"It was folded into the {sort} {earlier.id} of {earlier.shown_time}: {earlier.message}"
        if budget and not is_large:
            size, needed = multiple(budget.size.score), multiple(budget.size.threshold)
            if budget.size.score >= budget.unspent_threshold:
                return f"The budget was spent, so {size} times normal was not enough: it took {needed}."
            return f"It was under the threshold: {size} times normal, where {budget.name} over the list took {needed}."
        if not is_large:
            return f"It was under the threshold: the strongest detector reached {self.pressure:.0%} of its own."
        if self.doubted:
            return "It was over the threshold, but the price might have been a bad print, so it waited for the next."
        if self.has_budget and not budget:
            return "It was over its own threshold, but not large enough for an event within the list's budget."
        return "It was over the threshold, but the budget was spent on a recent message, and it was not much larger."

    def as_json(self) -> dict[str, Any]:
        names = "symbol", "time", "price", "move", "volatility", "normal", "detectors", "budget", "notices"
        verdict = {"alerted": bool(self.told) and not self.silenced, "reason": self.reason()}
        return {"version": EXPLANATION.version} | verdict | {name: getattr(self, name) for name in names}

    def lines(self) -> Iterator[str]:
        moved = f" moved {move_text(self.move, self.absolute)} to" if math.isfinite(self.move) else " was at"
        yield printable(f"{self.time}: {self.symbol}{moved} {price_text(self.price)}.")
        if self.volatility >= 0 and self.normal > 0:
            volatility, normal = (size_text(each, self.absolute) for each in (self.volatility, self.normal))
            yield f"Volatility was {volatility} a year, and normal was {normal}."
        if self.detectors:
            rows = [[one.name, formatted(one.score, ".3g"), formatted(one.threshold, ".3g")] for one in self.detectors]
            yield from table_lines([["detector", "score", "threshold"], *rows])
        if budget := self.budget:
            balance = f"{abs(budget.in_hand):.1f} messages {'in hand' if budget.in_hand >= 0 else 'overspent'}"
            yield f"The budget of {budget.name} had {balance}."
        yield printable(self.reason())


def covers(notice: Alert, symbol: str, bar: str | None) -> bool:
    """Return whether a volatility notice is about a series, alone or among others."""
    is_own = (notice.symbol, notice.bar) == (symbol, bar)
    return notice.kind == "volatility" and (is_own or symbol in (notice.members or ()))


def moment_named(written: str, zone: str) -> int:
    """Read the time that is to be explained. One that states no zone is in `zone`."""
    try:
        return any_time(written, ZoneInfo(zone))[0]
    except (ValueError, OverflowError, KeyError):
        raise InputError(f"{written!r} is not a time: write one such as 2026-01-31 or 2026-01-31T09:30Z.") from None
