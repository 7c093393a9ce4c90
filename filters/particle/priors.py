"""A prior says what is known of a parameter before any data: a value, a range, or what is typical of markets."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from filters.checks import number
from filters.types import Floats

# A number stays fixed, a (low, high) pair is learned starting from that range, and None is learned with no hint.
Given: TypeAlias = float | Sequence[float] | None


class Prior(NamedTuple):
    """This is a normal prior for a parameter per bar, on an unbounded scale. With no spread, the parameter is fixed."""

    centre: float
    spread: float  # the standard deviation
    power: float = 0.0  # the parameter grows as this power of the variance when returns are rescaled
    relative: bool = True  # whether `centre` is for a market whose variance is 1, and so moves with the market's

    def value_at(self, variance: float) -> float:
        """Return the centre of a parameter that is held as a logarithm, in a market with this variance per bar."""
        return math.exp(self.centre + self.power * math.log(variance))


# Each checks a named value, and gives it back as a float.
Domain: TypeAlias = Callable[[str, object], float]
ANY: Domain = number
POSITIVE: Domain = partial(number, low=0, strict=True)
NOT_NEGATIVE: Domain = partial(number, low=0)
FRACTION: Domain = partial(number, low=0, high=0.999999)
CORRELATION: Domain = partial(number, low=-1, high=1, strict=True)

TYPICAL_DRIFT = Prior(0.0, 0.03, power=0.5)
TYPICAL_CORRELATION = Prior(-0.2, 0.4)


def prior_of(name: str, given: Given, domain: Domain, unbounded: Callable[[Floats], Floats], typical: Prior) -> Prior:
    """Return the prior for what a user gave. `unbounded` takes the user's values to the particles' scale."""
    if given is None:
        return typical
    if isinstance(given, list | tuple):
        bounds = [domain(name, end) for end in given]
        if len(bounds) != 2 or bounds[0] >= bounds[1]:
            raise ValueError(f"a range for {name} must be a low and a higher number, not {given!r}")
        values = bounds[0] + (bounds[1] - bounds[0]) * (np.arange(64) + 0.5) / 64
    else:
        values = np.array([domain(name, given)])
    with np.errstate(divide="ignore"):
        points = np.clip(unbounded(values), -1e3, 1e3)
    return Prior(float(points.mean()), float(points.std()), typical.power, relative=False)


def middle(given: Given, typical: float) -> float:
    """Return one value that stands for a parameter, for a simulation."""
    return typical if given is None else float(np.mean(given))
