"""This module checks a user's choice of the detectors that count time in bars, and prepares it for `judging`."""

import math
from collections.abc import Mapping, Sequence

from detectors.base import Detector
from detectors.catalogue import LEVEL, choose, shares
from detectors.judging import DetectorTuning, Strength, WatchConstants, WatchState
from detectors.levels import levels_table
from detectors.recent_bars import PriceBar
from filters import Filter
from filters.kernels.records import item_of, part_of, table_of


class Choice:
    """A choice has the arguments of `Watch`. Making one raises ValueError if it cannot work."""

    def __init__(
        self,
        model: type[Filter] | Filter,
        names: Sequence[str],
        thresholds: Mapping[str, float],
        above: Sequence[float],
        own: Mapping[str, Detector] | None,
    ) -> None:
        if LEVEL in names and not above:
            raise ValueError(f"the detector {LEVEL!r} needs a volatility to alert above")
        self.detectors = choose(names, model, own)
        fixed = {name: self._fixed_strength(name, score) for name, score in thresholds.items()}
        share_of = shares([name for name in self.detectors if name not in fixed])
        self.keys = [detector_key(name, fixed.get(name)) for name in self.detectors]
        constants = (
            DetectorTuning(0, each.typical_threshold, each.growth, share_of.get(name, 0.0), fixed.get(name, 0.0))
            for name, each in self.detectors.items()
        )
        self.constants = WatchConstants(table_of(list(constants)), levels_table(above))

    def score(self, state: WatchState, index: int, detector: Detector, bar: PriceBar) -> None:
        """Write a detector's strength into `state`, computed in Python, and its threshold when that is due."""
        tuning, slot = item_of(self.constants.detectors, index, DetectorTuning), part_of(state, index, Strength)
        if state.new_rate:
            slot.threshold = tuning.fixed or detector.threshold(state.new_rate * tuning.share)
        recent = state.past
        recent.bar = bar
        slot.strength = detector.strength(recent)

    def _fixed_strength(self, name: str, score: float) -> float:
        if name not in self.detectors:
            raise ValueError(f"there is a threshold for {name!r}, but the detectors are: {', '.join(self.detectors)}")
        if not 0 < score < math.inf:
            raise ValueError(f"the threshold for {name!r} must be a positive number")
        try:
            return self.detectors[name].strength_of(float(score))
        except ValueError as error:
            raise ValueError(f"the threshold for {name!r} is too high: {error}") from None


def detector_key(name: str, fixed: float | None) -> str:
    """Return the name of a detector's saved state. With another fixed threshold, the budget is learned afresh."""
    return f"{name}={fixed!r}" if fixed else name
