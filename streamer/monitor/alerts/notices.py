"""The notices of a volatility alert, made from the step that gives rise to them."""

import math
from typing import Any

from detectors import judging
from streamer.common.times import format_time
from streamer.common.wording import percent, price_text, size_text
from streamer.market.bad_prices import SPLIT_SIZED, possible_split
from streamer.market.timeline import bar_hours
from streamer.market.turbulence import TURBULENT
from streamer.monitor.alerts import AlertLifeCycle, detector_scores, messages
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.step import Step
from streamer.schema.records import Alert


def announce(series: Series, step: Step, alert: AlertLifeCycle) -> Alert:
    """Fire the alert, or escalate it."""
    finding, decision, move, leg, facts = step.finding, step.finding.decision, step.move, step.leg, _facts(series, step)
    stages, reasons = series.plan.stages, finding.reasons.items[: finding.reasons.count]
    readings = [stages[each.stage].reading(each.number, each.strength, each.threshold) for each in reasons]
    names, is_intraday = [reading.name for reading in readings], step.outlook.level > 0
    if decision.status and decision.cause == judging.LEVEL_PASSED and len(names) == 1:
        volatility, level = (size_text(each, facts.absolute) for each in (decision.volatility, decision.level))
        message = f"volatility is {volatility}, above the level of {level}"
    elif names == ["implied_gap"]:
        implied, own = percent(step.notice.implied_volatility), percent(step.notice.volatility)
        message = f"implied volatility is {implied}, against a forecast of {own}."
    else:
        opened = leg.gap > 0 and facts.start.clock == leg.start.clock and leg.hours < 0.5
        message = messages.what_happened(facts, is_intraday, opened)
        if not is_intraday:
            message += messages.against_usual(facts, bar_hours(step.pace) * step.pace.variance_per_year)
        message += messages.how_wild(facts)
    if step.news:
        news: Any = series.plan.by_name["news"]
        message = f'{message.removesuffix(".")}. This follows the scheduled event "{news.names[step.news]}".'
    is_split_sized = move.may_split and abs(move.log_return) > SPLIT_SIZED * move.sigma
    if is_split_sized and (split := possible_split(move.log_return, move.sigma)):
        message = f"{message.removesuffix('.')}. This may be a {split} split, which --split can declare."
    fields: dict[str, Any] = _fields(step, facts) | {
        "detectors": detector_scores(readings),
        "move": facts.move,
        "since": format_time(facts.start.time, step.bar.dated),
        "rarity_days": facts.rarity_days,
    }
    severity: Any = "critical" if finding.is_critical else "warning"
    return alert.announce(step.bar.time, f"{series.title} {message}", severity, **fields)


def resolve(series: Series, step: Step, alert: AlertLifeCycle) -> list[Alert]:
    facts = _facts(series, step)
    ending = "has settled" if facts.times_normal >= TURBULENT else "has calmed down"
    message = f"{series.title} {ending}, at {price_text(facts.price)}.{messages.how_wild(facts, rarity=False)}"
    return alert.end(step.bar.time, message, **_fields(step, facts))


def _facts(series: Series, step: Step) -> messages.Facts:
    now = step.conditions
    rarity = messages.days(step.notice.rarity) if now.volatility >= 0 else math.nan
    times_normal = now.volatility / now.normal if now.normal else math.nan
    absolute = series.settings.absolute
    return messages.Facts(
        step.bar.price, step.finding.start, step.leg.end, now.volatility, times_normal, rarity, absolute
    )


def _fields(step: Step, facts: messages.Facts) -> dict[str, Any]:
    """The fields that every notice has. `volatility` is the model's, also where the message gives the next hour's."""
    decision, notice = step.finding.decision, step.notice
    return {
        "dated": step.bar.dated,
        "volatility": decision.volatility if decision.status else notice.volatility,
        "previous_volatility": decision.previous_volatility if decision.status else notice.reference,
        "price": facts.price,
        "times_normal": facts.times_normal,
        "absolute": facts.absolute,
    }
