"""One symbol's detectors, budget and alert."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from detectors.base import Detector
from detectors.budget import Calibration
from detectors.catalogue import LEVEL, choose, shares
from detectors.episode import Episode
from detectors.levels import Levels
from detectors.notice import Cause, Notice, Reading, Status
from detectors.recent_bars import WEEKS, RecentBars
from filters import Estimate, Filter
from filters.types import State

_RECALIBRATE = 8  # bars
_RECORD = 4.0  # the largest move in weeks is an event only if it is this many times the usual one
_SHOCK, _JUMP = 3.0, 1.1  # a shock is a move of this many standard deviations that lifts volatility by this factor


class Watch:
    """Turns a filter's estimates into one alert per event, within a budget.

    `detectors` are names; none means the default for the model. A detector with an entry in `thresholds` keeps that
    threshold and stands outside the budget, as do the level rules in `above`, which are annualised volatilities.
    `own` holds the caller's detectors, by the names that they have in `detectors`.
    """

    def __init__(
        self,
        model: type[Filter] | Filter,
        detectors: Sequence[str] = (),
        thresholds: Mapping[str, float] | None = None,
        above: Sequence[float] = (),
        own: Mapping[str, Detector] | None = None,
    ) -> None:
        if LEVEL in detectors and not above:
            raise ValueError(f"the detector {LEVEL!r} needs a volatility to alert above")
        self._detectors = choose(detectors, model, own)
        self._fixed = {name: self._fixed_strength(name, score) for name, score in (thresholds or {}).items()}
        self._shares = shares([name for name in self._detectors if name not in self._fixed])
        self._levels = Levels(above)
        self._recent, self._calibration = RecentBars(), Calibration()
        self._episode: Episode | None = None
        self._strengths: list[float] = []
        self._thresholds: list[float] = []
        self._judged = 0
        self._doubting_until = 0  # for some weeks after a bad print, the largest move gets no exemption
        self._pressure = 0.0

    @property
    def firing(self) -> bool:
        return self._episode is not None

    @property
    def pressure(self) -> float:
        """How unusual the last bar was: the strongest detector against its threshold, so 1 is where one fires."""
        return self._pressure

    @property
    def readings(self) -> tuple[Reading, ...]:
        """Each detector's score on the last bar; none while warming up."""
        rows = zip(self._detectors.items(), self._strengths, self._thresholds, strict=False)
        return tuple(Reading(name, each.score(strength), each.score(limit)) for (name, each), strength, limit in rows)

    def update(self, move: float, estimate: Estimate, budget: float, scale: float = 1.0) -> Notice | None:
        """Judge one bar: its return and estimate. `budget` is in alerts a bar, and `scale` multiplies volatilities."""
        recent = self._recent
        if not recent.see(move, estimate):
            return None
        if self._judged % _RECALIBRATE == 0 or len(self._thresholds) < len(self._detectors):
            self._recalibrate(budget)
        self._judged += 1
        large = recent.square > _RECORD**2 * recent.usual_square and self._judged > self._doubting_until
        if large and recent.square > recent.largest_square():  # what was spent must not silence it
            self._set_thresholds(self._calibration.unspent_rate(budget))
        strengths, thresholds, pressure = self._strengths, self._thresholds, 0.0
        for index, detector in enumerate(self._detectors.values()):
            strength = strengths[index] = detector.strength(recent)
            if strength > pressure * thresholds[index]:
                pressure = strength / thresholds[index]
        self._pressure = pressure
        triggered = pressure >= 1 and recent.next_variance > min(recent.usual_square, recent.last_variance)
        if not (triggered or self._episode or self._levels.levels):
            return None
        return self._decide(estimate.volatility * scale, triggered)

    def dismiss(self) -> None:
        """Forget the open alert, without a notice."""
        self._episode, self._levels.passed = None, 0.0

    def save(self) -> State:
        """Everything that changes as the watch runs, as plain data."""
        return {
            "past": self._recent.save(),
            "calibration": self._calibration.save(),
            "episode": asdict(self._episode) if self._episode else None,
            "level": self._levels.passed,
            "judged": self._judged,
            "doubting_until": self._doubting_until,
            "pressure": self._pressure,
            "setup": self._setup(),
            "detectors": [detector.save() for detector in self._detectors.values()],
            "strengths": list(self._strengths),
            "thresholds": list(self._thresholds),
        }

    def restore(self, state: State) -> None:
        """Go on from a saved state. With other detectors, the past and the open alert carry over."""
        self._recent.restore(state["past"])
        self._episode = Episode(**state["episode"]) if state["episode"] else None
        self._levels.passed, self._judged, self._pressure = state["level"], state["judged"], state["pressure"]
        self._doubting_until = state.get("doubting_until", 0)
        self._calibration, self._strengths, self._thresholds = Calibration(), [], []
        if state["setup"] == self._setup():
            self._calibration.restore(state["calibration"])
            self._strengths, self._thresholds = list(state["strengths"]), list(state["thresholds"])
            for detector, saved in zip(self._detectors.values(), state["detectors"], strict=True):
                detector.restore(saved)

    def rewind(self, state: State) -> None:
        """Go back to before a bad print. Whoever it disturbed stays disturbed, so the budget is not refunded."""
        calibration = self._calibration
        self.restore(state)
        self._calibration, self._doubting_until = calibration, self._judged + 2 * WEEKS

    def _setup(self) -> list[object]:
        return [[name, self._fixed.get(name)] for name in self._detectors]

    def _fixed_strength(self, name: str, score: float) -> float:
        if name not in self._detectors:
            raise ValueError(f"there is a threshold for {name!r}, but the detectors are: {', '.join(self._detectors)}")
        if not 0 < score < math.inf:
            raise ValueError(f"the threshold for {name!r} must be a positive number")
        try:
            return self._detectors[name].strength_of(float(score))
        except ValueError as error:
            raise ValueError(f"the threshold for {name!r} is too high: {error}") from None

    def _recalibrate(self, budget: float) -> None:
        if not 0 < budget < math.inf:
            raise ValueError(f"the budget must be a positive number of alerts a bar, not {budget}")
        self._recent.review(_RECALIBRATE, 1 / budget)
        self._calibration.pass_bars(_RECALIBRATE, budget)
        self._strengths = [0.0] * len(self._detectors)
        self._set_thresholds(self._calibration.typical_rate(budget))

    def _set_thresholds(self, rate: float) -> None:
        self._thresholds = [
            self._fixed.get(name) or detector.threshold(rate * self._shares[name])
            for name, detector in self._detectors.items()
        ]

    def _decide(self, volatility: float, triggered: bool) -> Notice | None:
        episode, level = self._episode, self._levels.newly_passed(volatility)
        if episode:
            episode.follow(volatility, triggered)
        surprising = self._recent.square > self._recent.last_variance
        if triggered and (not episode or episode.is_worse(volatility, self._pressure, surprising)):
            if any(reading.name in self._shares for reading in self._passed()):
                self._calibration.count_alert()
            return self._disturb(volatility, level, detected=True)
        # This comes once in an alert at most. Counting it would raise the thresholds for the next event.
        if triggered and surprising and episode and episode.turns_critical(volatility):
            return self._disturb(volatility, level, detected=True)
        if level:
            return self._disturb(volatility, level, detected=False)
        if episode and not (triggered or self._levels.passed) and (cause := episode.ending(volatility)):
            self._episode = None
            return Notice("resolved", episode.severity, cause, volatility, episode.peak, ())
        return None

    def _passed(self) -> tuple[Reading, ...]:
        return tuple(reading for reading in self.readings if reading.score >= reading.threshold)

    def _disturb(self, volatility: float, level: float | None, detected: bool) -> Notice:
        recent = self._recent
        forecast = recent.last_variance
        shock = recent.square >= _SHOCK**2 * forecast and recent.next_variance >= _JUMP**2 * forecast
        earlier = forecast if shock else min(recent.usual_square, forecast)
        previous = volatility * math.sqrt(earlier / recent.next_variance)
        if self._episode and not shock:
            previous = self._episode.lowest
        status: Status = "escalated" if self._episode else "firing"
        episode = self._episode = self._episode or Episode(previous, volatility, volatility, volatility)
        episode.tell(volatility, self._pressure)
        readings = self._passed() if detected else ()
        if level:
            readings += (Reading(LEVEL, volatility, level),)
        cause: Cause = "level" if not detected else "shock" if shock else "build-up"
        return Notice(status, episode.severity, cause, volatility, previous, readings, level)
