"""What the particle models share: their buffers, the calls into their kernel, and saving."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import ClassVar

import numpy as np

from filters import columns
from filters.base import Filter
from filters.estimate import Estimate
from filters.kernels.random import Singles, Streams, seed_streams
from filters.kernels.resampling import RESAMPLERS
from filters.particle import layout as at
from filters.particle.engine import OPENING_MOVES
from filters.particle.priors import Domain, Prior, checked
from filters.particle.renewal import restart
from filters.types import Floats, State

_STATE_VERSION = 1
_MOST_PARTICLES = 10_000_000
_SHARE = Domain(lambda value: 0 <= value <= 1, "a share of the particles from 0 to 1")


class ParticleFilter(Filter):
    """A cloud of `particles`, resampled by `resampler` when its effective size falls under `resample_below` of them."""

    _kernel: ClassVar[Callable[[Singles, Streams, Floats, Floats], None]]
    _rows: ClassVar[int]
    _memory: ClassVar[float] = 2000  # bars after which a learned parameter has forgotten the past

    def __init__(self, step: float, seed: int, particles: int, resampler: str, resample_below: float) -> None:
        super().__init__(step)
        if not isinstance(particles, Integral) or not 2 <= particles <= _MOST_PARTICLES:
            raise ValueError(f"particles must be a whole number from 2 to {_MOST_PARTICLES:,}, not {particles!r}")
        self._cloud = _aligned_zeros(self._rows, int(particles))
        self._streams = seed_streams(seed)
        self._row = np.empty((1, columns.ESTIMATE_WIDTH))
        self._numbers = numbers = np.zeros(at.NUMBERS)
        numbers[at.LOG_STEP], numbers[at.MEMORY], numbers[at.OPENING] = math.log(step), self._memory, OPENING_MOVES
        numbers[at.RESAMPLER] = choice("resampler", resampler, RESAMPLERS)
        numbers[at.LEAST_SAMPLE] = checked("resample_below", resample_below, _SHARE) * particles

    def update(
        self,
        log_return: float,
        dt: float | None = None,
        *,
        open: float = math.nan,
        high: float = math.nan,
        low: float = math.nan,
        realised_variance: float = math.nan,
    ) -> Estimate:
        if dt is not None or not math.isfinite(log_return):
            return super().update(log_return, dt)
        # The usual step takes a few microseconds, so the arrays that the general path builds would double its cost.
        row = self._row
        row[0, 0], row[0, 1] = log_return, 1.0
        type(self)._kernel(self._cloud, self._streams, self._numbers, row)
        return Estimate(row.tolist()[0])

    def save(self) -> State:
        return {
            "settings": self._settings,
            "cloud": self._cloud[: at.DRAWS].copy(),
            "streams": self._streams.copy(),
            "numbers": self._numbers.copy(),
        }

    def restore(self, state: State) -> None:
        arrays = {"cloud": self._cloud[: at.DRAWS], "streams": self._streams, "numbers": self._numbers}
        if state.get("settings") != self._settings or any(
            np.shape(state.get(name, ())) != array.shape for name, array in arrays.items()
        ):
            raise ValueError(f"this state was not saved by the model {self.name!r} with the same settings")
        for name, array in arrays.items():
            array[...] = state[name]
        self._numbers[at.DERIVED_FOR] = 0

    def _advance(self, observations: Floats, table: Floats) -> None:
        table[:, : columns.BARS + 1] = observations[:, : columns.BARS + 1]
        type(self)._kernel(self._cloud, self._streams, self._numbers, table)

    def _forecast(self, horizon: int) -> Floats:
        if self._numbers[at.UNIT] == 0:
            return np.full(horizon, math.nan)
        cloud = self._cloud[: at.DRAWS].astype(np.float64)
        weights = cloud[at.WEIGHT] * self._numbers[at.UNIT] / cloud[at.WEIGHT].sum()
        return np.array([self._variance_ahead(cloud, bar) @ weights for bar in range(1, horizon + 1)])

    @abstractmethod
    def _variance_ahead(self, cloud: Floats, bar: int) -> Floats:
        """What each particle expects of the variance of the return `bar` bars ahead, in units."""

    def _configure(self, priors: Sequence[Prior], *settings: float) -> None:
        """Take the parameters' priors in the order of their rows, and the model's own settings."""
        self._set_priors(priors)
        self._numbers[at.MODEL_SETTINGS : at.MODEL_SETTINGS + len(settings)] = settings
        described = " ".join(f"{number:.10g}" for number in self._numbers)
        self._settings = f"{self.name} {_STATE_VERSION} {described}"

    def _set_priors(self, priors: Sequence[Prior]) -> None:
        self._numbers[at.PRIORS : at.PRIORS + at.PRIOR_WIDTH * len(priors)] = np.ravel(priors)

    def _start(self, variance: float, spread: float) -> None:
        """Begin at a known mean `variance` per bar, whose logarithm has this `spread`."""
        if not 1e-80 < variance < 1e80:
            raise ValueError(f"these parameters give a variance per bar of {variance:.3g}, which no market has")
        restart(self._cloud, self._streams, self._numbers, variance, spread, False)
        self._numbers[[at.OPENING, at.RECENT, at.EXPECTED, at.SAMPLE_SIZE]] = 0, variance, 1, self._cloud.shape[1]


def choice(name: str, value: str, choices: Sequence[str]) -> int:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return choices.index(value)


def _aligned_zeros(rows: int, width: int) -> Singles:
    """Zeros that start on a cache line, since a vector load across two lines costs double."""
    spare = np.zeros(rows * width + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + rows * width].reshape(rows, width)
