"""From what the detectors find to a volatility alert."""

import math
from typing import Any

import msgspec

from detectors import Notice
from streamer.common.times import format_time
from streamer.common.wording import percent, price_text, size_text
from streamer.market.bad_prices import SPLIT_SIZED, possible_split
from streamer.monitor import messages
from streamer.monitor.alerts import AlertLifeCycle, detector_scores
from streamer.monitor.detecting import Detectors, Finding
from streamer.monitor.pipeline import Stage
from streamer.monitor.series import Leg, Series, Step, SymbolStatus
from streamer.schema.records import Alert, AlertState, DetectorScore
from streamer.schema.symbol import DetectionState

_CALM_PRESSURE, _CALM_TIMES_NORMAL = 0.6, 1.5


class Detection:
    """One series' detectors, and its volatility alert."""

    __slots__ = ("alert", "detectors", "in_history", "reference")

    def __init__(self, series: Series, alert: AlertState) -> None:
        self.detectors = Detectors(series)
        self.alert = AlertLifeCycle(series.symbol, "volatility", alert, bar=series.bar)
        self.reference = math.nan  # the model's volatility before the rise, and then its peak while the alert is open
        self.in_history = False


class DetectionStage(Stage[Detection]):
    """Lets the detectors judge each step, and keeps one alert open for as long as any of them holds it."""

    name = "detection"
    schema = DetectionState

    def advance(self, step: Step) -> None:
        if step.leg is None:
            return
        series, row = step.series, step.row
        detection = self.states[series]
        detectors, alert = detection.detectors, detection.alert
        _leave_history(step, detection)
        finding = detectors.judge(step, series.budget())
        if finding and not step.bar.history:  # history can end an alert, but not begin or escalate one
            step.alerts += (_announce(step, step.leg, finding, detection),)
        elif alert.state.id and not detectors.firing:
            step.alerts += (*_resolve(step, step.leg, detection),)
        if row:
            row.pressure, row.firing = detectors.pressure, alert.state.id is not None
            at_peak = row.firing and not row.volatility <= detection.reference
            if at_peak or (not row.firing and row.pressure < _CALM_PRESSURE):
                detection.reference = row.volatility

    def start(self, series: Series) -> Detection:
        return Detection(series, AlertState())

    def save(self, series: Series) -> DetectionState:
        held, volatility = self.states[series], series.row.volatility if series.row else math.nan
        return DetectionState(held.detectors.save(), held.alert.state, volatility, held.reference, held.in_history)

    def restore(self, series: Series, saved: DetectionState) -> Detection:
        detection = Detection(series, saved.alert)
        detection.detectors.restore(saved.detectors)
        detection.reference, detection.in_history = saved.reference, saved.in_history
        return detection

    def snapshot(self, step: Step) -> DetectionState:
        _leave_history(step, self.states[step.series])
        return self.save(step.series)

    def rewind(self, step: Step, snapshot: DetectionState) -> None:
        detection = self.states[step.series]
        detection.detectors.restore(snapshot.detectors, rewinding=True)
        detection.reference = snapshot.reference
        alert, before, title = detection.alert, snapshot.alert, step.series.title
        escalated = (
            before.id is not None and alert.state.id == before.id and alert.state.escalations > before.escalations
        )
        if escalated or alert.state.id != before.id:
            time = step.bar.time
            facts: dict[str, Any] = {"dated": step.bar.dated, "volatility": snapshot.volatility}
            step.alerts += (
                *alert.end(time, f"{title} alert withdrawn: the move was a bad print", "withdrawn", **facts),
            )
            if escalated:  # a new alert, because only a withdrawal reaches everyone who was told of the escalation
                message = f"{title} is still turbulent, as it was before the bad print."
                step.alerts += (alert.announce(time, message, before.severity, **facts),)

    def stop(self, series: Series, time: int, dated: bool, reason: str) -> list[Alert]:
        return self.states[series].alert.end(time, f"{series.title} alert closed: {reason}", dated=dated)

    def hand_over(self, old: Series, new: Series) -> None:
        before = self.states[old]
        if new not in self.states or not before.alert.state.id:
            return
        after = self.states[new]
        after.alert.state, before.alert.state, after.reference = before.alert.state, AlertState(), before.reference
        if snapshot := new.snapshots.get(self.name):  # a bad print withdraws only an alert that it raised or escalated
            snapshot["alert"] = old.snapshots.get(self.name, {}).get("alert", msgspec.to_builtins(after.alert.state))
        if new.row:
            new.row.firing = True

    def describe(self, series: Series, status: SymbolStatus, now: int | None) -> None:
        detection = self.states[series]
        status.readings += tuple(DetectorScore(*reading) for reading in detection.detectors.readings)
        if detection.alert.state.id:
            status.state = "alert"


def _leave_history(step: Step, detection: Detection) -> None:
    """At the first live step, forget an event that began in the warm start: no alert was sent for it."""
    if detection.in_history and not step.bar.history and not detection.alert.state.id:
        detection.detectors.dismiss()
    detection.in_history = step.bar.history


def _announce(step: Step, leg: Leg, finding: Finding, detection: Detection) -> Alert:
    series, notice, move = step.series, detection.detectors.notice, step.move or step.look
    assert move is not None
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
    fields: dict[str, Any] = _fields(step, facts, notice, detection) | {
        "detectors": detector_scores(finding.readings),
        "move": facts.move,
        "since": format_time(facts.start.time, step.bar.dated),
        "rarity_days": facts.rarity_days,
    }
    return detection.alert.announce(step.bar.time, f"{series.title} {message}", finding.severity, **fields)


def _resolve(step: Step, leg: Leg, detection: Detection) -> list[Alert]:
    facts = _facts(step, leg, Finding(start=leg.start))
    ending = "has settled" if facts.times_normal >= _CALM_TIMES_NORMAL else "has calmed down"
    message = f"{step.series.title} {ending}, at {price_text(facts.price)}.{messages.how_wild(facts, rarity=False)}"
    return detection.alert.end(step.bar.time, message, **_fields(step, facts, detection.detectors.notice, detection))


def _facts(step: Step, leg: Leg, finding: Finding) -> messages.Facts:
    now, bar, absolute = step.conditions, step.bar, step.series.settings.absolute
    start = finding.start or messages.start_of_move(leg.points, leg.start, leg.end, step.series.bar_hours())
    if now is None:
        return messages.Facts(bar.price, start, leg.end, math.nan, math.nan, math.nan, absolute)
    rarity = messages.days(now.highs.time_since(bar.time, now.level))
    return messages.Facts(bar.price, start, leg.end, now.volatility, now.volatility / now.normal, rarity, absolute)


def _fields(step: Step, facts: messages.Facts, notice: Notice | None, detection: Detection) -> dict[str, Any]:
    """The fields that every notice has. `volatility` is the model's, also where the message gives the next hour's."""
    row = step.row or step.series.row
    return {
        "dated": step.bar.dated,
        "volatility": notice.volatility if notice else row.volatility if row else math.nan,
        "previous_volatility": notice.previous_volatility if notice else detection.reference,
        "price": facts.price,
        "times_normal": facts.times_normal,
        "absolute": facts.absolute,
    }
