"""These models estimate the variance over a window of the latest bars."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from filters import checks
from filters.base import DAY
from filters.realised import measures
from filters.types import Floats
from filters.variance_model import Bar, VarianceModel

_LONGEST_WINDOW = 10_000


class _Windowed(VarianceModel):
    """This base keeps a few terms for each bar of the window, and by default gives the sum of their means."""

    _width: ClassVar[int] = 1

    def __init__(self, step: float, window: int, **options: bool) -> None:
        self.memory = self._window = checks.whole("window", window, 2, _LONGEST_WINDOW)
        super().__init__(step=step, window=self._window, **options)
        self.state = {"terms": np.full((self._window, self._width), math.nan), "slot": 0}

    def observe(self, bar: Bar) -> float:
        terms, slot = self.state["terms"], self.state["slot"]
        terms[slot] = self._terms(bar)
        self.state["slot"] = (slot + 1) % self._window
        return self._variance_of(terms)

    @abstractmethod
    def _terms(self, bar: Bar) -> Sequence[float]: ...

    def _variance_of(self, terms: Floats) -> float:
        return float(terms.sum()) / self._window


class _RangeBased(_Windowed):
    """As published, these measure from the open to the close. With `overnight`, each adds the squared opening gap."""

    def __init__(self, *, step: float = DAY, window: int = 21, overnight: bool = False) -> None:
        if not isinstance(overnight, bool):
            raise ValueError(f"overnight must be true or false, not {overnight!r}")
        super().__init__(step, window, overnight=overnight)
        self._overnight = overnight

    @staticmethod
    @abstractmethod
    def _measure(bar: Bar) -> float: ...

    def _terms(self, bar: Bar) -> Sequence[float]:
        return (self._measure(bar) + self._overnight * measures.gap(bar) ** 2,)


class Parkinson(_RangeBased):
    """This is Parkinson's estimator, which uses highs and lows.

    >>> round(float(Parkinson().run([0.0] * 21, high=0.01, low=-0.01).volatility[-1]), 3)
    0.191
    """

    name = "parkinson"
    _measure = staticmethod(measures.parkinson)


class GarmanKlass(_RangeBased):
    """This is Garman and Klass's estimator, which uses opens, highs, lows and closes.

    >>> round(float(GarmanKlass().run([0.0] * 30, open=0.0, high=0.01, low=-0.01).volatility[-1]), 3)
    0.224
    """

    name = "garman-klass"
    _measure = staticmethod(measures.garman_klass)


class RogersSatchell(_RangeBased):
    """This is Rogers and Satchell's estimator, which a trend does not bias.

    >>> round(float(RogersSatchell().run([0.0] * 30, open=0.0, high=0.01, low=-0.01).volatility[-1]), 3)
    0.224
    """

    name = "rogers-satchell"
    _measure = staticmethod(measures.rogers_satchell)


class YangZhang(_Windowed):
    """Yang and Zhang (2000) add the variance of the gaps to a mix of that of the bodies and Rogers-Satchell.

    >>> round(float(YangZhang().run([0.0] * 30, open=0.0, high=0.01, low=-0.01).volatility[-1]), 3)
    0.208
    """

    name = "yang-zhang"
    _width = 3

    def __init__(self, *, step: float = DAY, window: int = 21) -> None:
        super().__init__(step, window)

    def _terms(self, bar: Bar) -> Sequence[float]:
        return measures.gap(bar), measures.body(bar), measures.rogers_satchell(bar)

    def _variance_of(self, terms: Floats) -> float:
        share = 0.34 / (1.34 + (self._window + 1) / (self._window - 1))  # their k, which minimises the variance
        gaps, bodies, _ = terms.var(axis=0, ddof=1)
        return float(gaps + share * bodies + (1 - share) * terms[:, 2].mean())


class Bipower(_Windowed):
    """Barndorff-Nielsen and Shephard (2004) take π/2 times the mean product of neighbouring absolute returns.

    A lone jump hardly moves it. A return of zero is no neighbour, or a price that seldom moves would seem far too calm.

    >>> round(float(Bipower().run([0.01, -0.01] * 15 + [0.1]).volatility[-1]), 2)
    0.24
    """

    name = "bipower"

    def __init__(self, *, step: float = DAY, window: int = 21) -> None:
        super().__init__(step, window)
        self.state["size"] = math.nan

    def _terms(self, bar: Bar) -> Sequence[float]:
        earlier = self.state["size"]
        self.state["size"] = abs(bar.close) or earlier
        return (math.pi / 2 * earlier * abs(bar.close),)
