"""The configured model and detectors also watch the market's return, and that of each further factor."""

import math

from detectors import Notice, Watch
from filters import Filter
from streamer.monitor.settings.resolved import ResolvedSettings
from streamer.schema.groups import FactorWatchState


class FactorWatch:
    """This treats one factor's returns as the monitor treats a symbol's, so that their alerts mean the same."""

    def __init__(self, resolved: ResolvedSettings, name: str, step: float) -> None:
        self._filter: Filter = resolved.filter(name, step)
        self.watch: Watch = resolved.watch(self._filter)
        self.volatility = self.previous_volatility = math.nan

    def update(self, move: float, step: float, budget: float) -> Notice | None:
        true_steps = self._filter.continuous_time
        estimate = self._filter.update(move, step if true_steps else None)
        annualiser = 1.0 if true_steps else math.sqrt(self._filter.step / step)
        self.previous_volatility, self.volatility = self.volatility, estimate.volatility * annualiser
        return self.watch.update(move, estimate, budget, annualiser)

    def save(self) -> FactorWatchState:
        now = self.previous_volatility, self.volatility
        return FactorWatchState(self._filter.step, self._filter.save(), self.watch.save(), now)

    def restore(self, state: FactorWatchState) -> None:
        self._filter.restore(state.filter)
        self.watch.restore(state.watch)
        self.previous_volatility, self.volatility = state.now
