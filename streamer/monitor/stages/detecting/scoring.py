"""The two stages with detectors share this code. They call a built-in one by address, and any other in Python."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from detectors import Detector, PriceBar
from detectors.catalogue import compiled_kernel, create
from filters.kernels.entries import entry_of
from filters.kernels.records import Record
from streamer.common.times import as_datetime
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Setup, Stage
from streamer.monitor.engine.step import Step
from streamer.monitor.settings.budget import Allowance, allowance_of

State = TypeVar("State", bound=Record)


def kernel_address(detector: Detector) -> int:
    """Return 0 for a detector that needs Python."""
    return entry_of(kernel) if (kernel := compiled_kernel(detector)) else 0


def detector_kernels(setup: Setup, names: Sequence[str]) -> list[Any]:
    return list(filter(None, (compiled_kernel(create(name, setup.settings.own.detectors)) for name in names)))


def price_bar(series: Series, step: Step) -> PriceBar:
    bar = step.bar
    return PriceBar(series.symbol, as_datetime(bar.time, bar.dated), bar.price, bar.open, bar.high, bar.low, bar.volume)


class ScoringStage(Stage[State]):
    """This base gives each series its own copy of the Python detectors, and saves those under their parts' names."""

    def hold(self, detectors: Mapping[str, Detector]) -> None:
        """Keep these detectors, whose states are the stage's first parts."""
        self.detectors = detectors
        self._in_python = {index: each for index, each in enumerate(detectors.values()) if not compiled_kernel(each)}
        self.needs_python = bool(self._in_python)

    def allowance(self) -> Allowance:
        """Return the stage's part of the budget."""
        trial = self.setup.trial
        by_bars, by_clock = self.setup.detectors
        share = 0.5 if by_clock and by_bars and by_bars.budgeted else 1.0
        return allowance_of(trial.rate or self.setup.settings.rate, trial.multiple * share)

    def in_python(self, series: Series) -> dict[int, Detector]:
        """Return the detectors that need Python, by number."""
        if self.name not in series.objects:
            series.objects[self.name] = copy.deepcopy(self._in_python)
        detectors: dict[int, Detector] = series.objects[self.name]
        return detectors

    def save(self, series: Series) -> Any:
        return {list(self.parts)[index]: detector.save() for index, detector in self.in_python(series).items()}

    def restore(self, series: Series, saved: Any) -> None:
        series.objects.pop(self.name, None)
        for index, key in enumerate(self.parts):
            if index in self._in_python and key in (saved or ()):
                self.in_python(series)[index].restore(saved[key])
