"""These rules alert at multiples of normal, as in "tell me when volatility is three times normal"."""

from detectors.levels import levels_table, passed_level
from filters.kernels.jit import entry
from filters.kernels.records import Record, Table
from streamer.monitor.engine.stage import Setup, Stage
from streamer.monitor.engine.step import Shared, Step, add_reason, is_unsent

_HOLD_HOURS = 1.0  # the next hour's volatility changes by the minute, and a rule must not flap with it


class Multiples(Record):
    """This state holds the highest multiple that counts as passed, and the clock before which it cannot be released."""

    passed: float
    until: float


@entry
def check_multiples(state: Multiples, levels: Table, series: Shared, step: Step) -> None:
    if not step.has_leg:
        return
    if is_unsent(series, step):
        state.passed = 0.0
    times_normal = step.conditions.volatility / step.conditions.normal
    before = state.passed
    if times_normal >= 0:
        held = before if step.leg.end.clock < state.until else 0.0
        state.passed = passed_level(levels, before, max(times_normal, held))
    if state.passed > before:
        state.until = step.leg.end.clock + _HOLD_HOURS
        add_reason(step, 0, times_normal, state.passed)
    step.finding.holds |= state.passed > 0


class MultiplesStage(Stage[Multiples]):
    """This stage fires for each multiple in the setting `above` that volatility rises through."""

    name = "multiples"
    kernel = staticmethod(check_multiples)
    rule = "times_normal"

    def configure(self, setup: Setup) -> None:
        self.constants = levels_table(setup.settings.multiples)
