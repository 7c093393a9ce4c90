"""In GARCH(p, q), v' = omega + sum(alpha e²) + sum(beta v), where e is the return less mu."""

from typing import ClassVar

from filters.base import DAY
from filters.likelihood import Unknown
from filters.recursive.family import Family, Lagged


class Garch(Family):
    """This is GARCH. `p` counts the alphas and `q` the betas, one each unless a list says otherwise. `q=0` is ARCH.

    >>> model = Garch(mu=0.0, omega=1e-5, alpha=0.1, beta=0.8)
    >>> _ = model.run([0.01, -0.01] * 150)
    >>> round(model.update(0.03).next_variance, 6)  # omega + alpha * 0.03**2 + beta * 0.01**2
    0.00018
    """

    name = "garch"
    _first_lag: ClassVar = {"alpha": Unknown(0.08, 0.04, low=0, high=1), "beta": Unknown(0.9, 0.05, low=0, high=1)}
    _persistence_shares: ClassVar = {"alpha": 1.0, "beta": 1.0}

    def __init__(
        self,
        *,
        step: float = DAY,
        p: int | None = None,
        q: int | None = None,
        mu: float | None = None,
        omega: float | None = None,
        alpha: Lagged = None,
        beta: Lagged = None,
        errors: str | None = None,
        nu: float | None = None,
    ) -> None:
        super().__init__(step=step, p=p, q=q, mu=mu, omega=omega, alpha=alpha, beta=beta, errors=errors, nu=nu)
