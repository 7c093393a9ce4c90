"""From faults in the data to alerts about them. A run of faults of one sort makes one alert."""

from typing import NamedTuple

from streamer.market.cleaner import Fault
from streamer.monitor.alerts import AlertLifeCycle
from streamer.monitor.pipeline import REMOVED, Stage
from streamer.monitor.series import Series, Step
from streamer.schema.records import Alert, Kind
from streamer.schema.symbol import DataAlertsState, IncidentState

_MOST_PATIENCE = 5000  # bars


class _Topic(NamedTuple):
    kind: Kind
    noun: str
    patience: int  # the fewest bars without a fault that end a run


_TOPICS = {"data": _Topic("data", "fault", 2), "range": _Topic("data", "fault", 100), "feed": _Topic("feed", "gap", 2)}
_TOPIC_OF = {"bad_range": "range", "gap": "feed"}  # any other fault is of the topic "data"


class DataAlertsStage(Stage[DataAlertsState]):
    """Fires an alert at a run's first fault, and resolves it later. The sooner runs recur, the longer it waits."""

    name = "data_alerts"
    schema = DataAlertsState
    learns_from_returns = False

    def advance(self, step: Step) -> None:
        series, row = step.series, step.row
        if step.faults:
            bars = series.bars - (step.move is not None)
            reported = (fault for fault in step.faults if fault.text and not fault.bar.history)
            # A fault goes before the other notices of its bar, since it may be their cause.
            step.alerts = (*filter(None, (self._count(series, fault, bars) for fault in reported)), *step.alerts)
        if row is None or series not in self.states:
            return
        for topic, run in self.states[series].incidents.items():
            if run.alert.id and series.bars - run.last_fault > run.patience:
                noun = _TOPICS[topic].noun
                message = f"{series.title} data is in order again, after {run.faults} {noun}{'s' * (run.faults > 1)}"
                step.alerts += (*_life_cycle(series, topic, run).end(row.time, message, dated=row.dated),)

    def start(self, series: Series) -> DataAlertsState:
        return DataAlertsState({name: IncidentState(topic.patience) for name, topic in _TOPICS.items()})

    def stop(self, series: Series, time: int, dated: bool, reason: str) -> list[Alert]:
        message = f"{series.title} {'is no longer monitored' if reason == REMOVED else f'alert closed: {reason}'}"
        life_cycles = (_life_cycle(series, topic, run) for topic, run in self.states[series].incidents.items())
        return [alert for each in life_cycles for alert in each.end(time, message, dated=dated)]

    def hand_over(self, old: Series, new: Series) -> None:
        self.states[new] = self.states.pop(old)
        for run in self.states[new].incidents.values():
            run.last_fault += new.bars - old.bars

    def _count(self, series: Series, fault: Fault, bars: int) -> Alert | None:
        """The alert, if the fault begins a run."""
        topic = _TOPIC_OF.get(fault.reason, "data")
        run = self.states[series].incidents[topic]
        quiet, run.last_fault = bars - run.last_fault, bars
        if run.alert.id:
            run.faults += 1
            return None
        recurring = quiet < max(60, 10 * run.patience)
        run.faults, run.patience = 1, min(3 * run.patience, _MOST_PATIENCE) if recurring else _TOPICS[topic].patience
        message = f"{series.title} {fault.text}"
        return _life_cycle(series, topic, run).announce(fault.bar.time, message, dated=fault.bar.dated)


def _life_cycle(series: Series, topic: str, run: IncidentState) -> AlertLifeCycle:
    return AlertLifeCycle(series.symbol, _TOPICS[topic].kind, run.alert, topic=topic, bar=series.bar)
