"""Level rules: "tell me when volatility is above 80%"."""

import math
from collections.abc import Sequence

_RELEASE = 0.85  # a level counts as passed until volatility falls to this share of it, so that hovering does not flap


class Levels:
    def __init__(self, levels: Sequence[float]) -> None:
        if not all(0 < level < math.inf for level in levels):
            raise ValueError("a volatility level must be a positive number")
        self.levels = sorted(levels)
        self.passed = 0.0  # the highest level that counts as passed

    def newly_passed(self, volatility: float) -> float | None:
        """Follow the volatility, and give the highest level that it has just risen through."""
        held = [level for level in self.levels if level <= self.passed and volatility > _RELEASE * level]
        risen = [level for level in self.levels if self.passed < level < volatility]
        self.passed = max(held + risen, default=0.0)
        return self.passed if risen else None
