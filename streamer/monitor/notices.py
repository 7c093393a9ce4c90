"""The notices of a volatility alert, made from the step that gives rise to them."""

import math
from typing import Any, NamedTuple

from detectors import Notice
from streamer.common.times import format_time
from streamer.common.wording import percent, price_text, size_text
from streamer.market.bad_prices import SPLIT_SIZED, possible_split
from streamer.monitor import messages
from streamer.monitor.alerts import AlertLifeCycle, detector_scores
from streamer.monitor.detecting import Finding
from streamer.monitor.series import Leg, Step
from streamer.schema.records import Alert

CALM_PRESSURE = 0.6  # below it, the volatility counts as that from before a rise
_CALM_TIMES_NORMAL = 1.5


class Held(NamedTuple):
    """What a series' detection holds that a notice needs."""

    alert: AlertLifeCycle
    notice: Notice | None  # what the detectors that count in bars said of the step
    reference: float  # the model's volatility before the rise, or its peak while the alert is open


def announce(step: Step, finding: Finding, held: Held) -> Alert:
    """Fire the alert, or escalate it."""
    series, notice, move, leg = step.series, held.notice, step.move or step.look, step.leg
    assert move is not None and leg is not None
    facts = _facts(step, leg, finding)
    if notice and notice.cause == "level" and notice.level is not None and len(finding.readings) == 1:
        volatility, level = (size_text(each, facts.absolute) for each in (notice.volatility, notice.level))
        message = f"volatility is {volatility}, above the level of {level}"
    elif step.row and [reading.name for reading in finding.readings] == ["implied_gap"]:
        implied, own = percent(step.row.implied_volatility), percent(step.row.volatility)
        message = f"implied volatility is {implied}, against a forecast of {own}."
    else:
        opened = leg.gap > 0 and facts.start == leg.start and leg.hours < 0.5
        message = messages.what_happened(facts, step.outlook is not None, opened)
        if step.outlook is None:
            message += messages.against_usual(facts, series.bar_hours() / series.bar_years())
        message += messages.how_wild(facts)
    if step.news:
        message = f'{message.removesuffix(".")}. This follows the scheduled event "{step.news}".'
    if (
        move.may_split
        and abs(move.log_return) > SPLIT_SIZED * move.sigma
        and (split := possible_split(move.log_return, move.sigma))
    ):
        message = f"{message.removesuffix('.')}. This may be a {split} split, which --split can declare."
    fields: dict[str, Any] = _fields(step, facts, held) | {
        "detectors": detector_scores(finding.readings),
        "move": facts.move,
        "since": format_time(facts.start.time, step.bar.dated),
        "rarity_days": facts.rarity_days,
    }
    return held.alert.announce(step.bar.time, f"{series.title} {message}", finding.severity, **fields)


def resolve(step: Step, held: Held) -> list[Alert]:
    assert step.leg is not None
    facts = _facts(step, step.leg, Finding(start=step.leg.start))
    ending = "has settled" if facts.times_normal >= _CALM_TIMES_NORMAL else "has calmed down"
    message = f"{step.series.title} {ending}, at {price_text(facts.price)}.{messages.how_wild(facts, rarity=False)}"
    return held.alert.end(step.bar.time, message, **_fields(step, facts, held))


def _facts(step: Step, leg: Leg, finding: Finding) -> messages.Facts:
    now, bar, absolute = step.conditions, step.bar, step.series.settings.absolute
    start = finding.start or messages.start_of_move(leg.points, leg.start, leg.end, step.series.bar_hours())
    if now is None:
        return messages.Facts(bar.price, start, leg.end, math.nan, math.nan, math.nan, absolute)
    rarity = messages.days(now.highs.time_since(bar.time, now.level))
    return messages.Facts(bar.price, start, leg.end, now.volatility, now.volatility / now.normal, rarity, absolute)


def _fields(step: Step, facts: messages.Facts, held: Held) -> dict[str, Any]:
    """The fields that every notice has. `volatility` is the model's, also where the message gives the next hour's."""
    row, notice = step.row or step.series.row, held.notice
    return {
        "dated": step.bar.dated,
        "volatility": notice.volatility if notice else row.volatility if row else math.nan,
        "previous_volatility": notice.previous_volatility if notice else held.reference,
        "price": facts.price,
        "times_normal": facts.times_normal,
        "absolute": facts.absolute,
    }
