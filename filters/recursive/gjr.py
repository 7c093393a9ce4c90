"""In GJR-GARCH, v' = omega + sum((alpha + gamma [e < 0]) e²) + sum(beta v)."""

from typing import ClassVar

from filters.likelihood import Limit, Unknown
from filters.recursive.family import Family


class Gjr(Family):
    """This is a GARCH filter in which a fall adds `gamma` to the weight of its square.

    >>> model = Gjr(mu=0.0, omega=1e-5, alpha=0.05, gamma=0.1, beta=0.0)
    >>> _ = model.run([0.01, -0.01] * 150)
    >>> [round(model.update(move).next_variance, 6) for move in (0.02, -0.02)]
    [3e-05, 7e-05]
    """

    name = "gjr"
    _first_lag: ClassVar = {
        "alpha": Unknown(0.05, 0.04, 0, 1),
        "gamma": Unknown(0.06, 0.06, -1, 2),
        "beta": Unknown(0.9, 0.05, 0, 1),
    }
    _carries: ClassVar = {"alpha": 1.0, "gamma": 0.5, "beta": 1.0}

    def _limits(self, shrunk: bool) -> list[Limit]:
        """The weight of a fall may not be negative either."""
        pairs = zip(self._lag_names["alpha"], self._lag_names["gamma"], strict=True)
        return super()._limits(shrunk) + [Limit({alpha: -1, gamma: -1}, 0) for alpha, gamma in pairs]
