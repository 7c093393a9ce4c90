"""One symbol's intraday detectors, budget and alert."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from detectors.notice import Reading, Severity
from detectors.storms.measures import DEFAULTS, MEASURES, SIZES, WILD
from detectors.storms.peaks import DailyPeaks
from filters.intraday.outlook import Outlook
from filters.types import State

LEAST_STEPS = 40
YOUTH = 6.0  # hours; thresholds start doubled, and are half as high again after this long, since normal is a guess
FINE_STEP = 0.25  # hours; an hour of longer steps has so few returns that chance alone would pass the floors
REST = 1.0  # hours after a notice in which only a far worse turn is news
WORSE = 2.0
FADING = 2.0  # hours; the time constant with which the last storm then stops setting the mark for a new notice
DAYS_SAVED, FIRST_SAVED = 14, 4.0  # storms come in clusters, so unspent notices are kept: two weeks' worth, or four
MOST_OWED, PRESSURE_A_NOTICE = 4.0, 0.06  # each notice short of four saved takes this much more pressure
CALM_POWER = 0.15  # and so does a normal that is calmer than the last months, by this power of their ratio
RECORD_DAYS, RECORD_PRESSURE = 20, 1.25
DOUBTING_DAYS = 5
CRITICAL_PRESSURE, CRITICAL_SIZE = 2.0, 3.0
# Whatever the forecast: a share's largest events are gaps, which calm hours often follow.
ALWAYS_CRITICAL_PRESSURE = 3.0
NEVER = -1e9  # as a clock


class Disturbance(NamedTuple):
    """A reason to tell a person."""

    severity: Severity
    readings: tuple[Reading, ...]


class StormWatch:
    """Finds storms in a forecaster's outlooks. Thresholds follow the market's own record, and never the alerts sent.

    `detectors` are names in MEASURES. One with an entry in `thresholds` keeps it, and stands outside the budget.
    """

    def __init__(self, detectors: Sequence[str] = DEFAULTS, thresholds: Mapping[str, float] | None = None) -> None:
        self._chosen, self._fixed = tuple(detectors), dict(thresholds or {})
        self._peaks = {name: DailyPeaks() for name in (*SIZES, *detectors)}
        self._hour_peaks = DailyPeaks()  # of the last hour's variance itself, not of its size against normal
        self.usual = {name: MEASURES[name].typical for name in self._peaks}  # the thresholds at one alert a day
        self._scores: dict[str, float] = {}
        self.thresholds: dict[str, float] = {}  # those at the budget
        self._budget = math.nan
        self._clock = self._today = 0.0
        self._coarseness = 1.0  # of the last step
        self._saved = FIRST_SAVED  # the notices that the budget allows now
        self._told_at, self._told_size, self._peak_size, self._told_critical = NEVER, 0.0, 0.0, False
        self._fooled_at = NEVER  # when a bad print last raised a notice
        self.firing = False
        self.pressure = 0.0  # the strongest detector against its threshold, so 1 is where one fires

    @property
    def readings(self) -> tuple[Reading, ...]:
        """Each detector's score on the last step; none while warming up."""
        names = self._chosen if self._scores else ()
        return tuple(Reading(name, self._scores[name], self._threshold(name)) for name in names)

    def update(
        self, outlook: Outlook, coming_size: float, day_hours: float, budget: float, suspect: bool = False
    ) -> Disturbance | None:
        """Judge one step. `coming_size` is the size expected of the next hour; `budget` is in alerts a day.

        A `suspect` step may be a bad print. For some days after one of those, it waits for the next step.
        """
        if self.firing and not self._clock:  # it has taken over an open alert, which counts as told now
            self._told_at, self._told_size, self._peak_size = outlook.clock, outlook.hour_size, outlook.hour_size
        self._pass_time(outlook.clock, day_hours, budget)
        if outlook.steps <= LEAST_STEPS:
            return None
        for name, peaks in self._peaks.items():
            score = self._scores[name] = MEASURES[name].score(outlook, coming_size)
            if score > peaks.today:
                peaks.today = score
        size, hour_peaks = outlook.hour_size, self._hour_peaks
        if (variance := size * size * outlook.normal) > hour_peaks.today:
            hour_peaks.today = variance
        self.pressure = max([self._scores[name] / self._threshold(name) for name in self._chosen])
        age = self._clock - self._told_at
        if age <= REST and size > self._peak_size:
            self._peak_size = size
        if suspect and self._clock < self._fooled_at + DOUBTING_DAYS * day_hours:
            return None
        if (self.pressure >= 1 or size >= WILD) and (disturbance := self._disturbance(outlook, coming_size)):
            return disturbance
        if self.firing and age >= REST and self.pressure < 1 and (max(size, coming_size) < WILD or age > day_hours):
            self.firing = False
        return None

    def dismiss(self) -> None:
        """Forget the open alert, without a notice."""
        self.firing, self._told_at = False, NEVER

    def save(self) -> State:
        """Everything that changes as the watch runs, as plain data."""
        return {
            "peaks": {name: peaks.save() for name, peaks in self._peaks.items()},
            "hour_peaks": self._hour_peaks.save(),
            "scores": dict(self._scores),
            "time": [self._clock, self._today, self._coarseness, self._fooled_at],
            "saved": self._saved,
            "told": [self._told_at, self._told_size, self._peak_size, self._told_critical],
            "firing": self.firing,
            "pressure": self.pressure,
            "budget": self._budget,
        }

    def restore(self, state: State) -> None:
        """Go on from a saved state. A detector that it lacks starts from its typical threshold."""
        self._peaks = {name: DailyPeaks(state["peaks"].get(name)) for name in self._peaks}
        self._hour_peaks = DailyPeaks(state["hour_peaks"])
        self._scores = dict(state["scores"]) if self._peaks.keys() <= state["scores"].keys() else {}
        self._clock, self._today, self._coarseness, self._fooled_at = state["time"]
        self._told_at, self._told_size, self._peak_size, self._told_critical = state["told"]
        self._saved, self.firing, self.pressure = state["saved"], state["firing"], state["pressure"]
        self._learn_usual()
        self._set_thresholds(state["budget"])

    def rewind(self, state: State) -> None:
        """Go back to before a bad print. Whoever it disturbed stays disturbed, so the budget is not refunded."""
        saved, told_at = self._saved, self._told_at
        self.restore(state)
        self._saved = saved
        if told_at != self._told_at:
            self._fooled_at = told_at

    def _pass_time(self, clock: float, day_hours: float, budget: float) -> None:
        if not 0 < budget < math.inf:
            raise ValueError(f"the budget must be a positive number of alerts a day, not {budget}")
        hours, self._clock = clock - self._clock, clock
        self._today += hours
        self._coarseness = math.sqrt(min(hours, 1.0) / FINE_STEP)
        self._saved = min(self._saved + budget * hours / day_hours, max(DAYS_SAVED * budget, FIRST_SAVED))
        if self._today > day_hours * (1 + 1e-9):
            self._today %= day_hours
            for peaks in self._peaks.values():
                if self._clock < 2 * day_hours:  # the first day's sizes rest on a few hours of normal
                    peaks.today = 0.0
                else:
                    peaks.end_day()
            self._hour_peaks.end_day()
            self._learn_usual()
            self._set_thresholds(budget)
        elif budget != self._budget:
            self._set_thresholds(budget)

    def _learn_usual(self) -> None:
        for name, peaks in self._peaks.items():
            measure = MEASURES[name]
            self.usual[name] = max(peaks.passed_on(1 - measure.calm_days, measure.typical), measure.floor)

    def _set_thresholds(self, budget: float) -> None:
        self._budget = budget
        for name in self._chosen:
            measure = MEASURES[name]
            self.thresholds[name] = max(self.usual[name] * math.pow(budget, -measure.growth), measure.floor)

    def _threshold(self, name: str) -> float:
        learned = self.thresholds[name] * (1 + YOUTH / (YOUTH + self._clock))
        return self._fixed.get(name) or max(learned, MEASURES[name].floor * self._coarseness)

    def _disturbance(self, outlook: Outlook, coming_size: float) -> Disturbance | None:
        size = outlook.hour_size
        variance = size * size * outlook.normal
        usual_pressure = max(self._scores[name] / self.usual[name] for name in SIZES)
        # After days of unusual calm, a small move is many times normal. It is held against the last months too.
        calm = math.sqrt(min(outlook.normal * math.exp(-outlook.log_long_run), 1.0))
        lasting = usual_pressure >= CRITICAL_PRESSURE and coming_size * calm >= CRITICAL_SIZE
        critical = lasting or usual_pressure * calm >= ALWAYS_CRITICAL_PRESSURE
        age = self._clock - self._told_at
        if age <= REST * (1 + 1e-9):
            news = size >= WORSE * self._told_size or (critical and not self._told_critical)
            critical = critical or self._told_critical  # the storm itself may have raised the level of the last months
        else:
            news = size >= self._peak_size * math.exp((REST - age) / FADING)
        if not news:
            return None
        budgeted = [name for name in self._chosen if name not in self._fixed]
        earlier = max(self._hour_peaks.days[-RECORD_DAYS:], default=math.inf)
        record = bool(budgeted) and usual_pressure >= RECORD_PRESSURE and variance > earlier
        needed = (1 + PRESSURE_A_NOTICE * max(FIRST_SAVED - self._saved, 0.0)) / math.pow(calm, CALM_POWER)
        affordable = self.pressure >= needed or critical or variance > earlier
        passed = [each for each in self.readings if each.score >= each.threshold]
        readings = tuple(each for each in passed if affordable or each.name in self._fixed)
        if record and not readings:
            readings = (Reading("record", math.sqrt(variance / earlier) if earlier else size, 1.0),)
        if not readings:
            return None
        if any(each.name not in self._fixed for each in readings):
            self._saved = max(self._saved - 1, -MOST_OWED)
        self._told_at, self._told_size, self._peak_size, self._told_critical = self._clock, size, size, critical
        self.firing = True
        return Disturbance("critical" if critical else "warning", readings)
