"""This rule alerts when implied volatility is far from forecast volatility."""

from detectors.levels import levels_table, passed_level
from filters.kernels.jit import entry
from filters.kernels.records import Record, Table
from streamer.monitor.engine.stage import Setup, Stage
from streamer.monitor.engine.step import Shared, Step, add_reason, is_unsent


class ImpliedGap(Record):
    """This state holds the limit while the gap counts as above it, and otherwise 0."""

    passed: float


@entry
def check_gap(state: ImpliedGap, levels: Table, series: Shared, step: Step) -> None:
    if step.has_leg and is_unsent(series, step):
        state.passed = 0.0
    if step.has_estimate:
        gap = abs(series.row.implied_volatility - series.row.volatility)
        before = state.passed
        state.passed = passed_level(levels, before, gap)
        if state.passed > before:
            add_reason(step, 0, gap, state.passed)
    step.finding.holds |= state.passed > 0


class ImpliedGapStage(Stage[ImpliedGap]):
    """This stage fires when the gap, in either direction, rises through the setting `implied_gap`."""

    name = "implied_gap"
    kernel = staticmethod(check_gap)
    rule = name

    def configure(self, setup: Setup) -> None:
        self.constants = levels_table([setup.settings.settings.implied_gap or 0.0])
