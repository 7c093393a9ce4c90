"""From what the detectors find to a volatility alert."""

import math
from typing import Any

import msgspec

from streamer.monitor import notices
from streamer.monitor.alerts import AlertLifeCycle
from streamer.monitor.detecting import Detectors
from streamer.monitor.pipeline import Stage
from streamer.monitor.series import Series, Step, SymbolStatus
from streamer.schema.records import Alert, AlertState, DetectorScore
from streamer.schema.symbol import DetectionState


class Detection:
    """One series' detectors, and its volatility alert."""

    __slots__ = ("alert", "detectors", "in_history", "reference")

    def __init__(self, series: Series, alert: AlertState) -> None:
        self.detectors = Detectors(series)
        self.alert = AlertLifeCycle(series.symbol, "volatility", alert, bar=series.bar)
        self.reference = math.nan  # the model's volatility before the rise, and then its peak while the alert is open
        self.in_history = False

    @property
    def held(self) -> notices.Held:
        return notices.Held(self.alert, self.detectors.notice, self.reference)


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
            step.alerts += (notices.announce(step, finding, detection.held),)
        elif alert.state.id and not detectors.firing:
            step.alerts += (*notices.resolve(step, detection.held),)
        if row:
            row.pressure, row.firing = detectors.pressure, alert.state.id is not None
            at_peak = row.firing and not row.volatility <= detection.reference
            if at_peak or (not row.firing and row.pressure < notices.CALM_PRESSURE):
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
