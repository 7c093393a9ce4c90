"""This stage turns faults in the data into alerts. A run of faults of one topic makes one alert."""

from typing import Annotated

from filters.kernels.jit import entry, shared
from filters.kernels.records import Record, copy_record
from streamer.monitor.alerts import AlertLifeCycle
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import REMOVED, Nothing, Stage
from streamer.monitor.engine.step import Fault, Shared, Step, pace_of
from streamer.monitor.stages import faults
from streamer.schema.records import Alert, AlertState

# The alerts of the last topic come from `monitor.losses`, and the others from runs of faults.
_TOPICS = ("data", "range", "feed", "hint", "loss")
_DATA, _RANGE, _FEED, _HINT, LOSS = range(len(_TOPICS))
_LEAST_PATIENCE = (2, 100, 2, 0)  # by topic, the fewest bars without a fault that end a run
_ROLL_HINT_DAYS, _HOURS_HINT_DAYS = 1000, 20  # of trading, for which a hint stays open after it was last true
_MOST_PATIENCE = 5000


class Run(Record):
    """This record follows a run of faults of one topic. Its times are counts of bars."""

    is_open: bool
    patience: int  # the bars without a fault that end it, or 0 before the first run
    faults: int
    last_fault: int = -50_000


class DataAlerts(Record):
    """This is the stage's state, apart from the alerts' ids, which are text and so are kept in Python."""

    runs: Annotated[list[Run], LOSS]


@entry
def count_faults(state: DataAlerts, constants: Nothing, series: Shared, step: Step) -> None:
    for index in range(step.faults.count):
        fault = step.faults.items[index]
        if not fault.history:
            _count(state.runs[_topic(fault.code)], fault, series.bars - step.has_move)
            if _topic(fault.code) == _HINT:
                days = _ROLL_HINT_DAYS if fault.code == faults.LIKE_ROLLS else _HOURS_HINT_DAYS
                state.runs[_HINT].patience = int(days * pace_of(step).bars_per_day)
    for topic in range(LOSS * step.has_row):  # no topic is checked on a step without a row
        run = state.runs[topic]
        if run.is_open and series.bars - run.last_fault > run.patience:
            run.is_open = False
            step.ended_runs[topic] = run.faults
            step.needs_words = True


@shared
def _topic(code: int) -> int:
    if code in (faults.LIKE_ROLLS, faults.THIN_HOURS):
        return _HINT
    return _RANGE if code in (faults.BAD_RANGE, faults.WIDE_RANGE) else _FEED if code == faults.GAP else _DATA


@shared
def _count(run: Run, fault: Fault, bars: int) -> None:
    """Count a fault. The sooner its runs recur, the longer each alert stays open."""
    quiet_bars = bars - run.last_fault
    run.last_fault = bars
    if run.is_open:
        run.faults += 1
        return
    is_recurring = run.patience and quiet_bars < max(60, 10 * run.patience)
    run.patience = min(3 * run.patience, _MOST_PATIENCE) if is_recurring else _LEAST_PATIENCE[_topic(fault.code)]
    run.is_open, run.faults = True, 1
    fault.is_announced = True


class DataAlertsStage(Stage[DataAlerts]):
    """This stage fires an alert at a run's first fault, and resolves it once enough bars have had none."""

    name = "data_alerts"
    kernel = staticmethod(count_faults)
    object_type = dict[str, AlertState]
    learns_from_returns = False

    def add_words(self, series: Series, step: Step, alerts: list[Alert]) -> list[str]:
        found = step.faults.items[: step.faults.count]
        # A fault goes before the other notices of its bar, since it may be their cause.
        alerts[:0] = [self._announce(series, fault) for fault in found if fault.is_announced]
        for topic, count in enumerate(step.ended_runs):
            if count:
                noun = "gap" if topic == _FEED else "fault"
                message = f"{series.title} data is in order again, after {count} {noun}{'s' * (count > 1)}"
                alerts += life_cycle(series, topic).end(step.bar.time, message, dated=step.bar.dated)
        return [faults.REASONS[fault.code] for fault in found]

    def stop(self, series: Series, time: int, dated: bool, reason: str) -> list[Alert]:
        message = f"{series.title} {'is no longer monitored' if reason == REMOVED else f'alert closed: {reason}'}"
        topics = range(len(_TOPICS) * (self.name in series.objects))
        return [alert for topic in topics for alert in life_cycle(series, topic).end(time, message, dated=dated)]

    def hand_over(self, old: Series, new: Series) -> None:
        if self.name in old.objects:
            new.objects[self.name] = old.objects.pop(self.name)
            new.shared.is_losing = old.shared.is_losing
            copy_record(state := new.plan.by_name[self.name].state(new), self.state(old))
            for run in state.runs:
                run.last_fault += new.bars - old.bars

    def _announce(self, series: Series, fault: Fault) -> Alert:
        message = f"{series.title} {faults.fault_text(fault, series.settings.absolute)}"
        return life_cycle(series, _topic(fault.code)).announce(fault.time, message, dated=fault.dated)


def life_cycle(series: Series, topic: int) -> AlertLifeCycle:
    state = series.objects.setdefault(DataAlertsStage.name, {}).setdefault(_TOPICS[topic], AlertState())
    kind = "feed" if topic == _FEED else "data"
    return AlertLifeCycle(series.symbol, kind, state, topic=_TOPICS[topic], bar=series.bar)  # type: ignore[arg-type]
