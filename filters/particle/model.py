"""This base class of the particle models owns their arrays, calls their kernel, and saves their state."""

import math
import struct
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from filters import columns
from filters.base import Filter
from filters.checks import number, same_settings, whole
from filters.estimate import Estimate
from filters.kernels.random import seed_streams
from filters.kernels.resampling import RESAMPLERS
from filters.particle import layout as at
from filters.particle.engine import OPENING_MOVES, place_of
from filters.particle.priors import Prior
from filters.particle.renewal import restart
from filters.types import Floats, Integers, Singles, State

_STATE_VERSION = 1
_MOST_PARTICLES = 10_000_000
# Quicker than numpy's own indexing.
_write_observation: Callable[..., None] = struct.Struct("2d").pack_into
_read_estimate: Callable[..., tuple[float, ...]] = struct.Struct(f"{columns.ESTIMATE_WIDTH}d").unpack


class ParticleFilter(Filter):
    """This filter resamples its `particles` by `resampler` when their effective share falls under `resample_below`."""

    _kernel: ClassVar[Callable[[Integers, Floats], None]]
    _rows: ClassVar[int]
    _memory: ClassVar[float] = 2000  # bars after which a learned parameter has forgotten the past

    def __init__(self, step: float, seed: int, particles: int, resampler: str, resample_below: float) -> None:
        super().__init__(step)
        self._cloud = _aligned_zeros(self._rows, whole("particles", particles, 2, _MOST_PARTICLES))
        self._streams = seed_streams(seed)
        self._warming = False  # whether returns go to the model, and not yet to its kernel
        self._row = np.empty((1, columns.ESTIMATE_WIDTH))
        self._numbers = numbers = np.zeros(at.NUMBERS)
        numbers[at.LOG_STEP] = math.log(step)
        numbers[at.MEMORY] = self._memory
        numbers[at.OPENING] = OPENING_MOVES
        numbers[at.RESAMPLER] = choice("resampler", resampler, RESAMPLERS)
        numbers[at.LEAST_SAMPLE] = number("resample_below", resample_below, 0, 1) * particles
        self._place = place_of(self._cloud, self._streams, numbers)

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
        if dt is not None or self._warming or not math.isfinite(log_return):
            return super().update(log_return, dt)
        # The usual step takes a few microseconds, so the arrays that the general path builds would double its cost.
        row = self._row
        _write_observation(row, 0, log_return, 1.0)
        type(self)._kernel(self._place, row)
        return Estimate(_read_estimate(row))

    def save(self) -> State:
        return {
            "settings": dict(self._settings),
            "cloud": self._cloud[: at.DRAWS].copy(),
            "streams": self._streams.copy(),
            "numbers": self._numbers.copy(),
        }

    def restore(self, state: State) -> None:
        arrays: State = {"cloud": self._cloud[: at.DRAWS], "streams": self._streams, "numbers": self._numbers}
        same_settings(state, self._settings)
        if any(np.shape(state.get(name, ())) != array.shape for name, array in arrays.items()):
            raise ValueError(f"this {self.name} state is damaged")
        for name, array in arrays.items():
            array[...] = state[name]
        self._numbers[at.DERIVED_FOR] = 0

    def __setstate__(self, attributes: State) -> None:
        """A copy of the filter must not keep the original's addresses."""
        vars(self).update(attributes)
        self._cloud = _aligned_zeros(*attributes["_cloud"].shape)
        self._cloud[:] = attributes["_cloud"]
        self._streams, self._numbers, self._row = self._streams.copy(), self._numbers.copy(), self._row.copy()
        self._place = place_of(self._cloud, self._streams, self._numbers)

    def _advance(self, observations: Floats, table: Floats) -> None:
        table[:, : columns.BARS + 1] = observations[:, : columns.BARS + 1]
        type(self)._kernel(self._place, table)

    def _forecast(self, horizon: int) -> Floats:
        if self._numbers[at.UNIT] == 0:
            return np.full(horizon, math.nan)
        cloud = self._cloud[: at.DRAWS].astype(np.float64)
        weights = cloud[at.WEIGHT] * self._numbers[at.UNIT] / cloud[at.WEIGHT].sum()
        return np.array([self._variance_ahead(cloud, bar) @ weights for bar in range(1, horizon + 1)])

    @abstractmethod
    def _variance_ahead(self, cloud: Floats, bar: int) -> Floats:
        """Return what each particle expects of the variance of the return `bar` bars ahead, in units."""

    def _configure(self, priors: Sequence[Prior]) -> None:
        """Take the parameters' priors in the order of their rows, once the model's own settings are in place."""
        self._set_priors(priors)
        # Rounded, because another machine may differ in a logarithm's last digit.
        described = " ".join(f"{value:.10g}" for value in (self._cloud.shape[1], *self._numbers))
        self._settings = {"model": self.name, "version": _STATE_VERSION, "numbers": described}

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
    """Return zeros that start on a cache line, since a vector load across two lines costs double."""
    spare = np.zeros(rows * width + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + rows * width].reshape(rows, width)
