"""The distribution of a return divided by its standard deviation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from filters import columns
from filters.tails import ReturnShape
from filters.types import Floats


@dataclass(frozen=True)
class Errors:
    """Student-t with unit variance and `nu` degrees of freedom; normal when `nu` is infinite."""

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
        """The loss that is passed with probability `columns.TAIL`, and the mean loss beyond it."""
        if math.isfinite(self.nu):
            return ReturnShape(1.0, self.nu).losses(columns.TAIL)
        loss = -float(self.quantile(columns.TAIL))
        return loss, math.exp(-loss * loss / 2) / math.sqrt(2 * math.pi) / columns.TAIL

    def draw(self, count: int, seed: int) -> Floats:
        random = np.random.default_rng(seed)
        return random.standard_normal(count) if math.isinf(self.nu) else self._scale * random.standard_t(self.nu, count)
