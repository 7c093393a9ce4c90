"""On daily closes, this stage compares volatility with normal, and learns how the forecast responds to returns."""

import math
from collections.abc import Mapping
from typing import Any

from detectors.highs import Highs, add_high
from filters.kernels.addresses import address_of
from filters.kernels.jit import entry
from filters.kernels.records import Record
from filters.term import VarianceDynamics, learn_dynamics
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Nothing, Stage
from streamer.monitor.engine.step import Shared, Step
from streamer.monitor.stages.outlook import SETTLING

_MEMORY = 60  # bars


class Normal(Record):
    """This is the stage's state. Normal is the geometric mean of the model's volatility over the earlier bars."""

    log_normal: float
    bars: int
    dynamics: VarianceDynamics  # it is learned even without horizons, so that one can be added at any time
    highs: Highs


@entry
def compare(state: Normal, constants: Nothing, series: Shared, step: Step) -> None:
    now, row = step.conditions, series.row
    step.highs = address_of(state.highs)
    step.dynamics = address_of(state.dynamics)
    volatility = math.sqrt(step.estimate.variance) * step.annualiser
    if not (step.has_leg and volatility > 0):
        return
    now.volatility = now.level = volatility
    now.normal = math.exp(state.log_normal) if state.bars else volatility
    if not step.has_estimate:
        return
    state.bars += 1
    state.log_normal += (math.log(volatility) - state.log_normal) / min(state.bars, _MEMORY)
    add_high(state.highs, step.bar.time, volatility, SETTLING)
    row.normal, row.times_normal = now.normal, volatility / now.normal
    if step.previous_forecast > 0 and row.next_variance > 0:
        standardised = row.move / math.sqrt(step.previous_forecast)
        learn_dynamics(state.dynamics, standardised, step.previous_forecast, series.forecast)


class NormalStage(Stage[Normal]):
    """This stage fills in a step's `conditions`, and the row's `normal` and `times_normal`."""

    name = "normal"
    kernel = staticmethod(compare)

    def adopt(self, series: Series, saved: Mapping[str, Any]) -> None:
        """Start normal from the squared returns that a state of an older version holds, if it has them."""
        if any(squares := saved.get(self.name, {}).get("kept_squares", ())):
            state = self.state(series)
            state.log_normal = math.log(sum(squares) / len(squares) * series.pace.variance_per_year) / 2
            state.bars = len(squares)
