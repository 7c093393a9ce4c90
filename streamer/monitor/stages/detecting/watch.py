"""This stage runs the level rules and the detectors that count time in bars. `detectors.judging` decides."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from detectors import judging
from detectors.base import threshold_at
from detectors.budget import Calibration
from detectors.catalogue import LEVEL
from detectors.choice import Choice
from detectors.judging import DetectorTuning, Strength, WatchConstants, WatchState
from filters.kernels.addresses import address_of, call, copy_bytes, size_of
from filters.kernels.jit import entry, shared
from filters.kernels.records import Record, item_of, part_of
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Setup
from streamer.monitor.engine.step import Shared, Step, add_reason, ask, is_unsent, pace_of
from streamer.monitor.settings.budget import Allowance, alerts_per_bar
from streamer.monitor.stages.detecting.scoring import ScoringStage, detector_kernels, kernel_address, price_bar

_EARLY_PRESSURE = 3.0  # inside an open daily bar, a detector must pass its threshold by this much
_EARLY_WORSE = 1.5  # and the move must grow by this factor before it is told again
_CRITICAL_TIMES_NORMAL = 2.0  # a doubling from an unusual calm is no reason to act now
_SCORE, _SCORE_LOOK = 1, 2


class Watching(Record):
    """This is the stage's state. The watch comes last, because its strengths follow it in memory."""

    told_early: float  # the size of the move that was told inside the open bar
    watch: WatchState


class _Constants(Record):
    watch: WatchConstants
    allowance: Allowance
    needs_python: bool


@entry
def watch_bars(state: Watching, constants: _Constants, series: Shared, step: Step) -> None:
    """At a look, the bar is judged as if it closed now. Its close then repeats nothing that was told early."""
    if not step.has_leg:
        return
    watch, move, finding = state.watch, step.move, step.finding
    if is_unsent(series, step):
        judging.dismiss(watch)
        state.told_early = 0.0
    is_repeat = abs(move.log_return) < _EARLY_WORSE * state.told_early
    if step.has_estimate:
        _judge(watch, constants, step, _SCORE)
        state.told_early = 0.0
        if is_repeat and finding.decision.status != judging.RESOLVED:
            finding.decision.status = judging.NO_NOTICE
        _add_reasons(watch, constants, step)
    elif step.has_look_estimate and not is_repeat:
        saved = np.empty(size_of(watch) + constants.watch.detectors.count * size_of(Strength), np.uint8)
        copy_bytes(saved.ctypes.data, address_of(watch), len(saved))
        _judge(watch, constants, step, _SCORE_LOOK)
        if finding.decision.status in (judging.FIRING, judging.ESCALATED) and watch.pressure >= _EARLY_PRESSURE:
            state.told_early = abs(move.log_return)
        else:
            finding.decision.status = judging.NO_NOTICE
        _add_reasons(watch, constants, step)
        copy_bytes(address_of(watch), saved.ctypes.data, saved.size)
    finding.pressure = max(finding.pressure, watch.pressure)
    finding.holds |= watch.episode.is_open or state.told_early != 0


@shared
def _judge(watch: WatchState, constants: _Constants, step: Step, request: int) -> None:
    move = step.move
    detectors = constants.watch.detectors
    deseasonalised = move.log_return / math.sqrt(move.factor * move.bars)
    if not judging.take_bar(watch, deseasonalised, step.estimate, alerts_per_bar(constants.allowance, pace_of(step))):
        return
    for index in range(detectors.count):
        tuning, reading = item_of(detectors, index, DetectorTuning), part_of(watch, index, Strength)
        if tuning.kernel:
            reading.strength = call(tuning.kernel, (address_of(watch.past),), reading.strength)
            if watch.new_rate:
                rate = watch.new_rate * tuning.share
                reading.threshold = tuning.fixed or threshold_at(rate, tuning.typical, tuning.growth)
    if not constants.needs_python or ask(step, request):
        volatility = math.sqrt(step.estimate.variance) * step.annualiser
        judging.decide(watch, constants.watch, volatility, step.finding.decision)


@shared
def _add_reasons(watch: WatchState, constants: _Constants, step: Step) -> None:
    decision = step.finding.decision
    now = step.conditions
    count = constants.watch.detectors.count
    if decision.status not in (judging.FIRING, judging.ESCALATED):
        return
    for index in range(count):
        reading = part_of(watch, index, Strength)
        if decision.cause != judging.LEVEL_PASSED and reading.strength >= reading.threshold:
            add_reason(step, index, reading.strength, reading.threshold)
    if decision.level:
        add_reason(step, count, decision.volatility, decision.level)
    step.finding.is_critical |= decision.is_critical and now.volatility >= _CRITICAL_TIMES_NORMAL * now.normal


class WatchStage(ScoringStage[Watching]):
    """This stage runs the detectors of daily closes. On intraday bars it runs only those that the user named."""

    name = "watch"
    kernel = staticmethod(watch_bars)
    rule = LEVEL

    @classmethod
    def kernels_for(cls, setup: Setup) -> Sequence[Any]:
        return [cls.kernel, *detector_kernels(setup, list(_choice(setup).detectors))]

    def configure(self, setup: Setup) -> None:
        choice = self._choice = _choice(setup)
        self.hold(choice.detectors)
        for index, detector in enumerate(choice.detectors.values()):
            item_of(choice.constants.detectors, index, DetectorTuning).kernel = kernel_address(detector)
        self.parts = {key: Strength() for key in choice.keys}
        self.constants = _Constants(choice.constants, self.allowance(), self.needs_python)

    def assist(self, series: Series, step: Step) -> None:
        for index, detector in self.in_python(series).items():
            before = detector.save() if step.request == _SCORE_LOOK else None
            self._choice.score(self.state(series).watch, index, detector, price_bar(series, step))
            if before is not None:
                detector.restore(before)

    def adopt(self, series: Series, saved: Mapping[str, Any]) -> None:
        """With other detectors, the past and the open alert carry over, and the budget is learned afresh."""
        prefix = f"{self.name}/"
        watch = self.state(series).watch
        if [name.removeprefix(prefix) for name in saved if name.startswith(prefix)] != self._choice.keys:
            watch.calibration = Calibration()
            watch.is_calibrated = False

    def rewind(self, series: Series, step: Step, saved: Any, undone: Watching) -> None:
        self.restore(series, saved)
        judging.after_bad_print(self.state(series).watch, undone.watch.calibration)


def _choice(setup: Setup) -> Choice:
    settings = setup.settings
    chosen = setup.detectors[0]
    assert chosen is not None
    return Choice(settings.filter("", 1 / 252), *chosen, settings.levels, settings.own.detectors)
