"""What is believed of a parameter before any data: a value, a range, or what is typical of markets."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np

from filters.types import Floats

# A number stays fixed, a (low, high) pair is learned starting from that range, and None is learned with no hint.
Given: TypeAlias = float | Sequence[float] | None


class Prior(NamedTuple):
    """A normal law for a parameter per bar, on a scale without bounds. With no spread, the parameter is fixed."""

    centre: float
    spread: float
    power: float = 0.0  # the parameter grows as this power of the variance when returns are rescaled
    relative: bool = True  # whether `centre` is for a market whose variance is 1, and so moves with the market's


class Domain(NamedTuple):
    """The values that a parameter may take, and the words for them."""

    holds: Callable[[float], bool]
    words: str


ANY = Domain(math.isfinite, "a finite number")
POSITIVE = Domain(lambda value: 0 < value < math.inf, "a positive number")
NOT_NEGATIVE = Domain(lambda value: 0 <= value < math.inf, "a number of at least 0")
FRACTION = Domain(lambda value: 0 <= value < 1, "at least 0 and below 1")
CORRELATION = Domain(lambda value: -1 < value < 1, "between -1 and 1")

TYPICAL_DRIFT = Prior(0.0, 0.03, power=0.5)
TYPICAL_CORRELATION = Prior(-0.2, 0.4)


def checked(name: str, value: object, domain: Domain) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not domain.holds(float(value)):
        raise ValueError(f"{name} must be {domain.words}, not {value!r}")
    return float(value)


def prior_of(name: str, given: Given, domain: Domain, unbounded: Callable[[Floats], Floats], typical: Prior) -> Prior:
    """The prior for what a user gave. `unbounded` takes the user's values to the scale that the particles use."""
    if given is None:
        return typical
    if isinstance(given, list | tuple):
        ends = [checked(name, end, domain) for end in given]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise ValueError(f"a range for {name} must be a low and a higher number, not {given!r}")
        values = ends[0] + (ends[1] - ends[0]) * (np.arange(64) + 0.5) / 64
    else:
        values = np.array([checked(name, given, domain)])
    with np.errstate(divide="ignore"):
        points = np.clip(unbounded(values), -1e3, 1e3)
    return Prior(float(points.mean()), float(points.std()), typical.power, relative=False)


def middle(given: Given, typical: float) -> float:
    """One value that stands for a parameter, for a simulation."""
    return typical if given is None else float(np.mean(given))
