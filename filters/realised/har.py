"""This is Corsi's (2009) heterogeneous autoregression (HAR), with weights that are learned as it runs.

    next variance = w · (long-run mean, last bar, mean of the last 5, mean of the last 22)

The long-run mean takes the place of the constant, so the weights do not depend on the scale of returns. They come from
weighted ridge regression. Each bar is divided by the variance then usual, or one crisis would decide them.
"""

import math

import numpy as np

from filters.base import DAY
from filters.realised import measures
from filters.types import Floats
from filters.variance_model import Bar, VarianceModel

_WEEK, _MONTH = 5, 22  # bars
_MEMORY = 1000  # bars
_TYPICAL = np.array([0.15, 0.15, 0.3, 0.4])  # the weights to start from
_TYPICAL_WORTH = 30.0  # they count for as much as this many bars
_LARGEST = 100.0  # times the usual variance; the regression's target is capped here
_LEAST = 0.25  # of the usual variance; a negative weight must not take a forecast to zero


class Har(VarianceModel):
    """This model measures a bar by its squared gap plus its realised variance, or Garman and Klass's, or its square.

    >>> model = Har()
    >>> estimates = model.run(np.random.default_rng(0).normal(0, 0.01, 2000))
    >>> round(float(np.median(estimates.volatility[100:])), 2)
    0.16
    """

    name = "har"

    def __init__(self, *, step: float = DAY) -> None:
        super().__init__(step=step)
        self.state = {"month": np.zeros(_MONTH), "long_run": 0.0, "bars": 0, "moments": np.zeros((4, 5))}

    @property
    def weights(self) -> Floats:
        """Of the long-run mean, the last bar, the last 5 and the last 22."""
        moments = self.state["moments"]  # XᵀX in the first four columns, and Xᵀy in the fifth
        return np.linalg.solve(moments[:, :4] + _TYPICAL_WORTH * np.eye(4), moments[:, 4] + _TYPICAL_WORTH * _TYPICAL)

    def observe(self, bar: Bar) -> float:
        state = self.state
        inside = bar.realised_variance if 0 < bar.realised_variance < math.inf else measures.garman_klass(bar)
        measured = target = inside + measures.gap(bar) ** 2
        means = _means(state["month"], state["long_run"])
        if state["bars"] >= _MONTH and (usual := float(_TYPICAL @ means)) > 0:
            target = min(measured, _LARGEST * usual)
            state["moments"] *= 1 - 1 / _MEMORY
            state["moments"] += np.outer(means / usual, np.append(means, target) / usual)
        state["bars"] += 1
        state["long_run"] += (target - state["long_run"]) / min(state["bars"], _MEMORY)
        state["month"] = np.append(state["month"][1:], measured)
        return _expected(self.weights, state["month"], state["long_run"]) if state["bars"] >= _MONTH else math.nan

    def _forecast(self, horizon: int) -> Floats:
        path = super()._forecast(horizon)
        month = self.state["month"]
        weights = self.weights
        weights = weights / max(weights[1:].sum(), 1.0)  # or the path would grow without bound
        for bar in range(1, horizon):
            month = np.append(month[1:], path[bar - 1])
            path[bar] = _expected(weights, month, self.state["long_run"])
        return path


def _means(month: Floats, long_run: float) -> Floats:
    return np.array([long_run, month[-1], month[-_WEEK:].sum() / _WEEK, month.sum() / _MONTH])


def _expected(weights: Floats, month: Floats, long_run: float) -> float:
    means = _means(month, long_run)
    return max(float(weights @ means), _LEAST * float(_TYPICAL @ means))
