"""This stage turns findings into a volatility alert, which stays open while any detector or rule holds it."""

import math
from typing import Any

import msgspec

from detectors.highs import Highs, last_reached
from filters.kernels.addresses import record_at
from filters.kernels.jit import entry, shared
from filters.kernels.records import Record, copy_record
from streamer.monitor.alerts import AlertLifeCycle, messages, notices
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Nothing, Stage
from streamer.monitor.engine.step import Shared, Step, lead_of, pace_of
from streamer.monitor.stages.outlook import SETTLING
from streamer.monitor.stages.path import Path, find_start
from streamer.schema.records import Alert, AlertState

_CALM_PRESSURE = 0.6  # below this pressure, the volatility is kept as the `reference` from before a rise
_LONG_RUN_YEARS = 3


class Alerting(Record):
    """This is the stage's state, apart from the alert's id, which is text and so is kept in Python."""

    volatility: float = math.nan  # the model's, at the latest bar
    reference: float = math.nan  # the same before the rise, and then its peak while the alert is open
    in_history: bool
    log_long_run: float  # the mean log of the volatility's level over the last years
    bars: int


@entry
def keep_alert(state: Alerting, constants: Nothing, series: Shared, step: Step) -> None:
    if not step.has_leg:
        return
    finding, details, row = step.finding, step.details, series.row
    details.raises = finding.reasons.count > 0 and not step.bar.history  # history can only end an alert
    details.resolves = series.is_alerting and not (details.raises or finding.holds)
    if details.raises or details.resolves:
        series.is_alerting = details.raises
        _fill_details(state, series, step)
    state.in_history = series.is_in_history = step.bar.history
    if step.has_estimate and step.conditions.level > 0:
        state.bars += 1
        memory = min(state.bars, _LONG_RUN_YEARS * pace_of(step).bars_per_year)
        state.log_long_run += (math.log(step.conditions.level) - state.log_long_run) / memory
    if step.has_row:
        row.pressure, row.firing = finding.pressure, series.is_alerting
        state.volatility = row.volatility
        if not row.volatility <= state.reference if row.firing else row.pressure < _CALM_PRESSURE:
            state.reference = row.volatility


@shared
def _fill_details(state: Alerting, series: Shared, step: Step) -> None:
    details = step.details
    time = step.bar.time
    if details.resolves or step.move.absence:
        copy_record(step.finding.start, step.leg.start)
    elif not step.finding.has_start:
        find_start(record_at(step.path, Path), step, step.finding.start)
    highs = record_at(step.highs, Highs)
    level = step.conditions.level
    reached = last_reached(highs, time, level, SETTLING)
    details.rarity, details.is_highest = max(time - reached, 0), reached == highs.first
    details.times_long_run = level * math.exp(-state.log_long_run) if state.bars else math.nan
    details.lead = lead_of(series, step)
    details.volatility, details.reference = series.row.volatility, state.reference
    details.implied_volatility = series.row.implied_volatility
    step.needs_words = True


class AlertStage(Stage[Alerting]):
    """This stage fills in a row's `pressure` and `firing`, and makes the notices."""

    name = "alert"
    kernel = staticmethod(keep_alert)

    def add_words(self, series: Series, step: Step, alerts: list[Alert]) -> None:
        if step.details.raises:
            alerts.append(notices.announce(series, step, self._life_cycle(series)))
        elif step.details.resolves:
            alerts += notices.resolve(series, step, self._life_cycle(series))

    def restore(self, series: Series, saved: Any) -> None:
        alert = series.objects[self.name] = msgspec.convert(saved or {}, AlertState)
        series.shared.is_alerting = alert.id is not None
        series.shared.is_in_history = self.state(series).in_history

    def rewind(self, series: Series, step: Step, saved: Any, undone: Alerting) -> list[Alert]:
        alert = self._life_cycle(series)
        before = msgspec.convert(saved or {}, AlertState)
        state = self.state(series)
        is_same = alert.state.id == before.id
        escalated = is_same and before.id is not None and alert.state.escalations > before.escalations
        facts: dict[str, Any] = {"dated": step.bar.dated, "volatility": state.volatility}
        alerts = []
        if escalated or not is_same:
            ending, status = messages.undone(step.move.was_split)
            alerts += alert.end(step.bar.time, f"{series.title} {ending}", status, **facts)
        if escalated:  # a new alert, because only a withdrawal reaches everyone who was told of the escalation
            cause = "split" if step.move.was_split else "bad print"
            message = f"{series.title} is still turbulent, as it was before the {cause}."
            alerts.append(alert.announce(step.bar.time, message, before.severity, **facts))
        series.shared.is_alerting = alert.state.id is not None
        series.shared.is_in_history = state.in_history
        return alerts

    def stop(self, series: Series, time: int, dated: bool, reason: str) -> list[Alert]:
        series.shared.is_alerting = series.shared.is_in_history = False
        return self._life_cycle(series).end(time, f"{series.title} alert closed: {reason}", dated=dated)

    def hand_over(self, old: Series, new: Series) -> None:
        if not old.shared.is_alerting:
            return
        new.objects[self.name] = old.objects.pop(self.name, AlertState())
        new.plan.by_name[self.name].state(new).reference = self.state(old).reference
        new.shared.is_alerting, new.shared.row.firing = True, True
        if new.snapshot:  # a bad print withdraws only an alert that it raised or escalated
            new.snapshot.objects[self.name] = old.snapshot.objects.get(self.name) if old.snapshot else self.save(new)

    def _life_cycle(self, series: Series) -> AlertLifeCycle:
        state = series.objects.setdefault(self.name, AlertState())
        return AlertLifeCycle(series.symbol, "volatility", state, bar=series.bar)
