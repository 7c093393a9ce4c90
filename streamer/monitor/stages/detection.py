"""From an estimate to a volatility alert."""

import math
from typing import Any, NamedTuple

from detectors import Notice, Watch
from streamer.common.wording import percent
from streamer.market.bad_prices import possible_split
from streamer.market.cleaner import Move
from streamer.monitor.alerts import AlertLifeCycle, detector_scores
from streamer.monitor.pipeline import Stage
from streamer.monitor.series import Series, Step, SymbolStatus
from streamer.schema.records import Alert, AlertState, DetectorScore, Row
from streamer.schema.symbol import DetectionState


class Detection(NamedTuple):
    """One series' detectors, and its volatility alert."""

    watch: Watch
    alert: AlertLifeCycle


class DetectionStage(Stage[Detection]):
    """Lets the detectors judge each estimate, and puts what they find into words."""

    name = "detection"
    schema = DetectionState

    def advance(self, step: Step) -> None:
        series, move, row = step.series, step.move, step.row
        if move is None or row is None:
            return
        watch, alert = self.states[series]
        if series.row and series.row.history:
            self._leave_history(step)
        if step.estimate is None:
            return
        notice = watch.update(row.move, step.estimate, series.budget(), step.annualiser)
        if notice is not None:
            step.alerts += _notices(alert, notice, series.title, move, row)
        row.pressure, row.firing = watch.pressure, alert.state.id is not None

    def start(self, series: Series) -> Detection:
        return self._new(series, AlertState())

    def save(self, series: Series) -> DetectionState:
        watch, alert = self.states[series]
        return DetectionState(watch.save(), alert.state, series.row.volatility if series.row else math.nan)

    def restore(self, series: Series, saved: DetectionState) -> Detection:
        detection = self._new(series, saved.alert)
        detection.watch.restore(saved.watch)
        return detection

    def snapshot(self, step: Step) -> DetectionState:
        if step.series.row and step.series.row.history:
            self._leave_history(step)
        return self.save(step.series)

    def rewind(self, step: Step, snapshot: DetectionState) -> None:
        watch, alert = self.states[step.series]
        watch.rewind(snapshot.watch)
        if alert.state.id != snapshot.alert.id:
            bar, message = step.bar, f"{step.series.title} alert withdrawn: the move was a bad print"
            step.alerts += (
                *alert.end(bar.time, message, "withdrawn", dated=bar.dated, volatility=snapshot.volatility),
            )

    def stop(self, series: Series, time: int, dated: bool, reason: str) -> list[Alert]:
        return self.states[series].alert.end(time, f"{series.title} alert closed: {reason}", dated=dated)

    def describe(self, series: Series, status: SymbolStatus, now: int | None) -> None:
        watch, alert = self.states[series]
        status.readings += tuple(DetectorScore(*reading) for reading in watch.readings)
        if alert.state.id:
            status.state = "alert"

    def _new(self, series: Series, alert: AlertState) -> Detection:
        if series.filter is None:
            raise ValueError("it has detectors but no model")
        life_cycle = AlertLifeCycle(series.symbol, "volatility", alert, bar=series.bar)
        return Detection(series.settings.watch(series.filter), life_cycle)

    def _leave_history(self, step: Step) -> None:
        """At the first live bar, forget an event that began in the warm start: no alert was sent for it."""
        watch, alert = self.states[step.series]
        if not step.bar.history and not alert.state.id:
            watch.dismiss()


def _notices(alert: AlertLifeCycle, notice: Notice, title: str, move: Move, row: Row) -> tuple[Alert, ...]:
    """History can end an alert, but not begin or escalate one."""
    message = f"{title} volatility {_what_happened(notice, row)}"
    if abs(move.log_return) > 5 * move.sigma and (split := possible_split(move.log_return, move.sigma)):
        message += f"; this may be a {split} split, which --split can declare"
    facts: dict[str, Any] = {
        "dated": row.dated,
        "volatility": notice.volatility,
        "previous_volatility": notice.previous_volatility,
        "detectors": detector_scores(notice),
    }
    if notice.status == "resolved":
        alert.state.severity = notice.severity
        return tuple(alert.end(row.time, message, **facts))
    return () if row.history else (alert.announce(row.time, message, notice.severity, **facts),)


def _what_happened(notice: Notice, row: Row) -> str:
    now, before = percent(notice.volatility), percent(notice.previous_volatility)
    if notice.status == "resolved":
        if notice.cause == "new-normal":
            return f"has settled at {now}, which is now its normal level; the peak was {before}"
        return f"is back to {now}, from a peak of {before}"
    if notice.cause == "level" and notice.level is not None:
        return f"is {now}, above the level of {percent(notice.level)}"
    rose = notice.volatility > notice.previous_volatility and now != before
    change = f"from {before} to {now}" if rose else f"to {now}"
    if notice.status == "escalated":
        return f"rose further, {change}, after {_move(row)}"
    if notice.cause == "build-up":
        return f"has built up {change}, with no single shock"
    return f"jumped {change} after {_move(row)}" if rose else f"is {now} after {_move(row)}"


def _move(row: Row) -> str:
    change = row.log_return
    if 0.2 < abs(change) < 50:  # a log return this large would mislead as a percentage
        return f"a move from {row.price / math.exp(change):.5g} to {row.price:.5g}"
    return f"a move of {change:+.1%}" if abs(change) >= 0.01 else f"a move of {100 * change:+.2g}%"
