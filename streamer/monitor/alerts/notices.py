"""A volatility alert's notices are made from the engine's record of the bar that raised or ended it."""

import math
from typing import Any

from detectors import judging
from streamer.common.times import format_time
from streamer.common.wording import multiple, percent, price_text, size_text
from streamer.market.bad_prices import possible_split
from streamer.market.timeline import bar_hours
from streamer.market.turbulence import TURBULENT
from streamer.monitor.alerts import AlertLifeCycle, detector_scores, messages
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.step import Step
from streamer.schema.records import Alert


def announce(series: Series, step: Step, alert: AlertLifeCycle) -> Alert:
    """Fire the alert, or escalate it."""
    finding = step.finding
    decision = step.finding.decision
    move = step.move
    facts = _facts(series, step)
    stages = series.plan.stages
    reasons = finding.reasons.items[: finding.reasons.count]
    readings = [stages[each.stage].reading(each.number, each.strength, each.threshold) for each in reasons]
    names = [reading.name for reading in readings]
    if decision.status and decision.cause == judging.LEVEL_PASSED and len(names) == 1:
        volatility, level = (size_text(each, facts.absolute) for each in (decision.volatility, decision.level))
        message = f"volatility is {volatility}, above the level of {level}"
    elif names == ["implied_gap"]:
        implied, forecast = percent(step.details.implied_volatility), percent(step.details.volatility)
        message = f"implied volatility is {implied}, against a forecast of {forecast}."
    else:
        message = _describe(step, facts, names)
    if step.news:
        news: Any = series.plan.by_name["news"]
        message = f'{message.removesuffix(".")}. This follows the scheduled event "{news.names[step.news]}".'
    if move.may_split and (split := possible_split(move.log_return, move.sigma)):
        message = f"{message.removesuffix('.')}. This may be a {split} split, which --split can declare."
    elif move.may_be_roll:
        message = f"{message.removesuffix('.')}. This may be a roll, which --rolls can declare."
    fields: dict[str, Any] = _fields(step, facts) | {
        "detectors": detector_scores(readings),
        "move": facts.move,
        "since": format_time(facts.start.time, step.bar.dated),
        "rarity_days": facts.rarity_days,
    }
    stays_critical = finding.rank and alert.state.id and alert.state.severity == "critical"
    severity: Any = "critical" if finding.is_critical or stays_critical else "warning"
    return alert.announce(step.bar.time, f"{series.title} {message}", severity, **fields)


def resolve(series: Series, step: Step, alert: AlertLifeCycle) -> list[Alert]:
    facts = _facts(series, step)
    price = price_text(facts.price)
    long_run = step.details.times_long_run
    if facts.times_normal >= TURBULENT or long_run >= messages.PLAINLY_WILD:
        against = "its long-run level" if long_run > facts.times_normal else "normal"
        times, yearly = multiple(max(facts.times_normal, long_run)), size_text(facts.volatility, facts.absolute)
        message = (
            f"is at {price}. Volatility is still high, no longer rising: {times} times {against} ({yearly} a year)."
        )
    else:
        message = f"has calmed down, at {price}.{messages.how_wild(facts, rarity=False)}"
    return alert.end(step.bar.time, f"{series.title} {message}", **_fields(step, facts))


def _describe(step: Step, facts: messages.Facts, names: list[str]) -> str:
    """Word the move, the volatility, and the figure that fired if the volatility does not explain the alert."""
    finding = step.finding
    leg = step.leg
    is_intraday = step.outlook.level > 0
    opened = leg.gap > 0 and facts.start.clock == leg.start.clock and leg.hours < 0.5
    if step.move.absence:
        return messages.reopened(facts, step.move.absence) + messages.how_wild(facts)
    message = messages.what_happened(facts, is_intraday, opened)
    if not step.has_bad_range:
        message += messages.extreme(facts, step.bar.low, step.bar.high)
    cause = ""
    if finding.rank:
        of_an_hour = bar_hours(step.pace) < 1
        cause = messages.among_largest(finding.rank, messages.days(finding.ranked_over), finding.ranks_all, of_an_hour)
    elif not is_intraday:
        cause = messages.against_usual(facts, bar_hours(step.pace) * step.pace.variance_per_year)
    elif opened or not facts.times_normal >= messages.PLAINLY_WILD:
        cause = _intraday_cause(step, names, opened)
    is_contrary = cause and facts.times_normal < messages.RAISED
    return message + cause + ("" if is_contrary else messages.how_wild(facts, rarity=not finding.rank))


def _intraday_cause(step: Step, names: list[str], opened: bool) -> str:
    """Return the size that a detector of storms has read, in words."""
    outlook, leg = step.outlook, step.leg
    if opened and (gap := abs(leg.move) / math.sqrt(leg.expected * outlook.normal)) >= TURBULENT:
        return f" That gap is {multiple(gap)} times the normal one."
    span = "hour" if leg.hours < 1.99 else messages.short_span(leg.hours).removeprefix("a ")
    if "storm" not in names and "swing" in names:
        return f" Its net move over the last {span} is {multiple(outlook.hour_move)} times the usual."
    size = outlook.hour_size
    if "storm" not in names and "surge" in names:
        size = outlook.quarter_size
        span = "15 minutes" if leg.hours <= 0.25 else span
    return f" Over the last {span} it was {multiple(size)} times as volatile as normal." if size >= TURBULENT else ""


def _facts(series: Series, step: Step) -> messages.Facts:
    now = step.conditions
    rarity = messages.days(step.details.rarity) if now.volatility >= 0 else math.nan
    times_normal = now.volatility / now.normal if now.normal else math.nan
    absolute = series.settings.absolute
    is_highest = step.details.is_highest
    return messages.Facts(
        step.bar.price, step.finding.start, step.leg.end, now.volatility, times_normal, rarity, absolute, is_highest
    )


def _fields(step: Step, facts: messages.Facts) -> dict[str, Any]:
    """The fields that every notice has. `volatility` is the model's, also where the message gives the next hour's."""
    decision, details = step.finding.decision, step.details
    return {
        "dated": step.bar.dated,
        "volatility": decision.volatility if decision.status else details.volatility,
        "previous_volatility": decision.previous_volatility if decision.status else details.reference,
        "price": facts.price,
        "times_normal": facts.times_normal,
        "absolute": facts.absolute,
        "known_at": format_time(step.bar.time + details.lead, step.bar.dated),
    }
