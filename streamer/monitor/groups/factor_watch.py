"""The configured model and detectors, turned on the market's return and on each further factor's."""

import math

from detectors import Notice, Watch
from filters import Filter
from filters.types import State
from streamer.monitor.plan import Plan


class FactorWatch:
    """Treats one common series just as the monitor treats a symbol, so that their alerts are of one standard."""

    def __init__(self, plan: Plan, name: str, step: float) -> None:
        self._filter: Filter = plan.filter(name, step)
        self.watch: Watch = plan.watch(self._filter)
        self.volatility = self.previous_volatility = math.nan

    def update(self, move: float, step: float, budget: float) -> Notice | None:
        true_steps = self._filter.continuous_time
        estimate = self._filter.update(move, step if true_steps else None)
        annual = 1.0 if true_steps else math.sqrt(self._filter.step / step)
        self.previous_volatility, self.volatility = self.volatility, estimate.volatility * annual
        return self.watch.update(move, estimate, budget, annual)

    def save(self) -> State:
        volatilities = [self.previous_volatility, self.volatility]
        return {
            "step": self._filter.step,
            "filter": self._filter.save(),
            "watch": self.watch.save(),
            "now": volatilities,
        }

    def restore(self, state: State) -> None:
        self._filter.restore(state["filter"])
        self.watch.restore(state["watch"])
        self.previous_volatility, self.volatility = state["now"]
