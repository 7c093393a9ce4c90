"""In EGARCH, ln v' = omega + sum(alpha (|z| - sqrt(2 / pi)) + gamma z) + sum(beta ln v), where z = e / sqrt(v)."""

import math
from typing import ClassVar

from filters.likelihood import Limit, Unknown, Values
from filters.recursive.family import Family


class Egarch(Family):
    """This is the EGARCH filter. A negative `gamma` makes a fall raise the variance more than a rise does.

    >>> def after(move):
    ...     model = Egarch(mu=0.0, omega=-0.46, alpha=0.1, gamma=-0.08, beta=0.95)
    ...     return model.run([0.01, -0.01] * 150 + [move]).next_variance[-1]
    >>> bool(after(-0.03) > after(0.03))
    True
    """

    name = "egarch"
    _logarithmic = True
    _first_lag: ClassVar = {
        "alpha": Unknown(typical=0.15, scale=0.07, low=-2, high=2),
        "gamma": Unknown(typical=-0.04, scale=0.05, low=-2, high=2),
        "beta": Unknown(typical=0.975, scale=0.02, low=-2, high=2),
    }
    _persistence_shares: ClassVar = {"beta": 1.0}

    def _omega(self, variance: float, reversion: float) -> Unknown:
        """Return omega for returns with a mean square of one, so that the search is the same in any units."""
        return Unknown(0.0, 0.5 * max(reversion, 0.02))

    def _decode(self, values: Values, variance: float) -> Values:
        return super()._decode(values, variance) | {"omega": values["omega"] + self._pull(values) * math.log(variance)}

    def _limits(self, shrunk: bool) -> list[Limit]:
        """Add sum(beta) ≥ -1 and, on line, alpha ≥ |gamma|: a move that lowered the variance could start a spiral."""
        limits = [*super()._limits(shrunk), Limit(dict.fromkeys(self._lag_names["beta"], -1.0), 1.0)]
        alpha, gamma = self._lag_names["alpha"][0], self._lag_names["gamma"][0]
        return limits + [Limit({alpha: -1, gamma: side}, 0) for side in (-1, 1) if shrunk]
