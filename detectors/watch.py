"""A watch runs one symbol's detectors, budget and alert, for programs that run a filter themselves."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

from detectors import judging
from detectors.base import Detector
from detectors.budget import Calibration
from detectors.catalogue import LEVEL
from detectors.choice import Choice, detector_key
from detectors.judging import Decision, Strength, WatchState
from detectors.notice import Notice, Reading
from detectors.recent_bars import UNKNOWN_BAR, PriceBar
from filters import Estimate, Filter
from filters.kernels.plain import as_plain, fill
from filters.kernels.records import part_of
from filters.types import State

_VERSION = 2  # of a saved watch


class Watch:
    """A watch turns a filter's estimates into one alert per event, within a budget.

    `detectors` are names; none means the default for the model. A detector with an entry in `thresholds` keeps that
    threshold and stands outside the budget, as do the level rules in `above`, which are annualised volatilities.
    `own` holds the caller's detectors, by the names that they have in `detectors`.

    >>> import detectors, filters
    >>> model = filters.create("auto")
    >>> watch = detectors.Watch(model)
    >>> for move in [0.01, -0.01] * 100 + [-0.08]:
    ...     notice = watch.update(move, model.update(move), budget=2 / 252)
    >>> watch.firing
    True
    """

    def __init__(
        self,
        model: type[Filter] | Filter,
        detectors: Sequence[str] = (),
        thresholds: Mapping[str, float] | None = None,
        above: Sequence[float] = (),
        own: Mapping[str, Detector] | None = None,
    ) -> None:
        self._arguments = model, tuple(detectors), dict(thresholds or {}), tuple(above), own
        self._choice = Choice(*self._arguments)
        self._start()

    @property
    def firing(self) -> bool:
        return self._state.episode.is_open

    @property
    def pressure(self) -> float:
        """How unusual the last bar was: the strongest detector against its threshold, so 1 is where one fires."""
        return self._state.pressure

    @property
    def readings(self) -> tuple[Reading, ...]:
        """Each detector's score on the last bar; none while warming up."""
        pairs = zip(self._choice.detectors.items(), self._strengths, strict=True)
        found = (Reading(name, each.score(slot.strength), each.score(slot.threshold)) for (name, each), slot in pairs)
        return tuple(found) if self._state.is_calibrated else ()

    def update(
        self, move: float, estimate: Estimate, budget: float, scale: float = 1.0, bar: PriceBar = UNKNOWN_BAR
    ) -> Notice | None:
        """Judge one bar: its return and estimate. `budget` is in alerts a bar, and `scale` multiplies volatilities.

        `bar` is for your own detectors, if they read it.
        """
        if estimate.ready and not 0 < budget < math.inf:
            raise ValueError(f"the budget must be a positive number of alerts a bar, not {budget}")
        if not judging.take_bar(self._state, move, estimate, budget):
            return None
        for index, detector in enumerate(self._choice.detectors.values()):
            self._choice.score(self._state, index, detector, bar)
        judging.decide(self._state, self._choice.constants, estimate.volatility * scale, decision := Decision())
        return self._notice(decision) if decision.status else None

    def dismiss(self) -> None:
        """Forget the open alert, without a notice."""
        judging.dismiss(self._state)

    def save(self) -> State:
        """Return everything that changes as the watch runs, as plain data."""
        keys = self._choice.keys
        detectors = self._choice.detectors.values()
        return {
            "version": _VERSION,
            "state": as_plain(self._state.as_array()),
            "strengths": {key: as_plain(slot.as_array()) for key, slot in zip(keys, self._strengths, strict=True)},
            "detectors": {key: detector.save() for key, detector in zip(keys, detectors, strict=True)},
        }

    def restore(self, state: State) -> None:
        """Go on from a saved state. With other detectors, the past and the open alert carry over."""
        state = upgraded_watch(state)
        self._start()
        fill(self._state.as_array(), state["state"])
        if list(state["strengths"]) != self._choice.keys:
            self._state.calibration = Calibration()
            self._state.is_calibrated = False
            return
        for key, own, detector in zip(self._choice.keys, self._strengths, self._choice.detectors.values(), strict=True):
            fill(own.as_array(), state["strengths"][key])
            detector.restore(state["detectors"][key])

    def rewind(self, state: State) -> None:
        """Go back to before a bad print. Any alert was already sent, so it still counts against the budget."""
        spent = self._state.calibration
        self.restore(state)
        judging.after_bad_print(self._state, spent)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments, self.save()  # a copy must not keep the original's addresses

    def __setstate__(self, state: State) -> None:
        self.restore(state)

    def _start(self) -> None:
        count = len(self._choice.detectors)
        self._state = WatchState.from_buffer(bytearray(WatchState.blank + count * Strength.blank))
        self._strengths = [part_of(self._state, index, Strength) for index in range(count)]

    def _notice(self, decision: Decision) -> Notice:
        detected = decision.cause in (judging.SHOCK, judging.BUILD_UP)
        readings = tuple(each for each in self.readings if detected and each.score >= each.threshold)
        if decision.level:
            readings += (Reading(LEVEL, decision.volatility, decision.level),)
        return Notice(
            cast(Any, judging.STATUSES[decision.status]),
            "critical" if decision.is_critical else "warning",
            cast(Any, judging.CAUSES[decision.cause]),
            decision.volatility,
            decision.previous_volatility,
            readings,
            decision.level or None,
        )


def upgraded_watch(saved: State) -> State:
    """Return a saved watch in today's version. Version 1 did not state its version."""
    if "version" in saved:
        return saved
    keys = [detector_key(*each) for each in saved["setup"]]
    episode = saved["episode"]
    state = saved | {
        "past": {name.lstrip("_"): value for name, value in saved["past"].items()},
        "episode": episode and episode | {"is_open": True, "is_critical": episode["severity"] == "critical"},
        "is_calibrated": bool(saved["judged"]) and len(saved["thresholds"]) == len(keys),
    }
    strengths = dict(zip(keys, zip(saved["strengths"], saved["thresholds"], strict=True), strict=False))
    return {
        "state": state,
        "strengths": {key: strengths.get(key) for key in keys},
        "detectors": dict(zip(keys, saved["detectors"], strict=True)),
    }
