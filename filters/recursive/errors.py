"""This module describes the innovation distribution: that of a shock divided by its standard deviation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from filters import columns
from filters.types import Floats


@dataclass(frozen=True)
class Errors:
    """Errors are Student-t with unit variance and `nu` degrees of freedom, or normal if `nu` is infinite."""

    nu: float

    @cached_property
    def _scale(self) -> float:
        return math.sqrt(1 - 2 / self.nu)

    def quantile(self, probability: Floats | float) -> Any:
        if math.isinf(self.nu):
            return special.ndtri(probability)
        return self._scale * special.stdtrit(self.nu, probability)

    @cached_property
    def tail(self) -> tuple[float, float]:
        """The value at risk and the expected shortfall at the probability `columns.TAIL`, as positive losses."""
        loss = -float(self.quantile(columns.TAIL))
        nu = self.nu
        if math.isinf(nu):
            return loss, math.exp(-loss * loss / 2) / math.sqrt(2 * math.pi) / columns.TAIL
        peak = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)) / math.sqrt(math.pi * (nu - 2))
        return loss, peak * (nu - 2) / (nu - 1) * (1 + loss * loss / (nu - 2)) ** ((1 - nu) / 2) / columns.TAIL

    def draw(self, count: int, seed: int) -> Floats:
        random = np.random.default_rng(seed)
        return random.standard_normal(count) if math.isinf(self.nu) else self._scale * random.standard_t(self.nu, count)
