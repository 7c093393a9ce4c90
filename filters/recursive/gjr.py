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
        "alpha": Unknown(typical=0.05, scale=0.04, low=0, high=1),
        "gamma": Unknown(typical=0.06, scale=0.06, low=-1, high=2),
        "beta": Unknown(typical=0.9, scale=0.05, low=0, high=1),
    }
    _persistence_shares: ClassVar = {"alpha": 1.0, "gamma": 0.5, "beta": 1.0}

    def _limits(self, shrunk: bool) -> list[Limit]:
        """Add alpha + gamma ≥ 0 for each lag, so that the weight of a fall is not negative."""
        pairs = zip(self._lag_names["alpha"], self._lag_names["gamma"], strict=True)
        return super()._limits(shrunk) + [Limit({alpha: -1, gamma: -1}, 0) for alpha, gamma in pairs]
