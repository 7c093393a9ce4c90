"""These are the three detectors of Mundnich (2013), kept for comparison. Each runs the paper's filters by itself.

The paper's Fisher and Kullback-Leibler detectors compare a plain particle filter with a risk-sensitive one. Both
estimate the same posterior, so what they measure is mostly sampling noise.
"""

import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

import filters
from detectors.base import Detector, ProbabilityDetector
from detectors.recent_bars import RecentBars
from filters.types import Floats, State

if TYPE_CHECKING:
    from filters.particle.ugarch import Cloud

_SETTINGS: dict[str, Any] = {"particles": 100, "resampler": "residual", "resample_below": 0.6}
_GRID_POINTS = 100


class _PaperDetector(Detector):
    models: ClassVar[tuple[str, ...]] = ("ugarch", "ugarch-rs")

    def __init__(self) -> None:
        self._filters: list[Any] = [filters.create(name, seed=i, **_SETTINGS) for i, name in enumerate(self.models)]

    def strength(self, recent: RecentBars) -> float:
        ready = [model.update(recent.move).ready for model in self._filters]
        return self._compare([model.clouds() for model in self._filters]) if all(ready) else 0.0

    def save(self) -> State:
        return {model.name: model.save() for model in self._filters}

    def restore(self, state: State) -> None:
        for model in self._filters:
            model.restore(state[model.name])

    @abstractmethod
    def _compare(self, clouds: list[tuple["Cloud", "Cloud"]]) -> float:
        """Return the strength, from each filter's prior and posterior."""


class PaperHypothesis(_PaperDetector, ProbabilityDetector):
    """The score is the share of the smoothed prior that lies below the posterior mean. The paper fires at 0.7."""

    models = ("ugarch-rs",)
    typical_threshold, growth = 3.5, 0.7

    def _compare(self, clouds: list[tuple["Cloud", "Cloud"]]) -> float:
        [(prior, posterior)] = clouds
        distances = (prior.variances - _moments(posterior)[0]) / _bandwidth(prior)
        above = float(prior.weights @ [math.erfc(-distance / math.sqrt(2)) / 2 for distance in distances])
        return max(1 - above, 0.0) / max(above, 1e-12)


class PaperFisher(_PaperDetector):
    """The strength is Fisher's discriminant between the two filters' posteriors."""

    typical_threshold, growth = 1.1, 0.6

    def _compare(self, clouds: list[tuple["Cloud", "Cloud"]]) -> float:
        (plain, plain_var), (sensitive, sensitive_var) = (_moments(posterior) for _, posterior in clouds)
        return (plain - sensitive) ** 2 / max(plain_var + sensitive_var, (1e-6 * plain) ** 2)


class PaperKullbackLeibler(_PaperDetector):
    """The strength is the divergence between the two filters' smoothed posteriors, on a shared grid."""

    typical_threshold, growth = 1.4, 0.8

    def _compare(self, clouds: list[tuple["Cloud", "Cloud"]]) -> float:
        both = np.concatenate([posterior.variances for _, posterior in clouds])
        grid = np.linspace(both.min(), both.max(), _GRID_POINTS)
        plain, sensitive = (_smoothed(posterior, grid) for _, posterior in clouds)
        return max(float(sensitive @ np.log(sensitive / plain)), 0.0)


def _moments(cloud: "Cloud") -> tuple[float, float]:
    mean = float(cloud.weights @ cloud.variances)
    return mean, float(cloud.weights @ (cloud.variances - mean) ** 2)


def _bandwidth(cloud: "Cloud") -> float:
    """Silverman's rule for a Parzen window, at the cloud's effective size."""
    mean, variance = _moments(cloud)
    return max(1.06 * math.sqrt(variance) * float(cloud.weights @ cloud.weights) ** 0.2, 1e-6 * mean)


def _smoothed(cloud: "Cloud", grid: Floats) -> Floats:
    density = np.exp(-0.5 * ((grid[:, None] - cloud.variances) / _bandwidth(cloud)) ** 2) @ cloud.weights + 1e-12
    return np.asarray(density / density.sum())
