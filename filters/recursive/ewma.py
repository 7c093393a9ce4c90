"""In the exponentially weighted moving average, v' = decay v + (1 - decay) r²."""

import numpy as np

from filters import checks, columns
from filters.base import DAY
from filters.likelihood import Unknown, Values
from filters.recursive.model import Recursive
from filters.recursive.ring import mean_square
from filters.types import Floats


class Ewma(Recursive):
    """This is the EWMA filter, which is RiskMetrics at `decay=0.94`. Returns have no drift, and the forecast is flat.

    >>> model = Ewma(decay=0.94)
    >>> _ = model.run([0.01, -0.01] * 150)
    >>> round(model.update(0.03).next_variance, 6)  # 0.94 * 0.01**2 + 0.06 * 0.03**2
    0.000148
    """

    name = "ewma"
    _fewest_to_fit = 20

    def __init__(
        self, *, step: float = DAY, decay: float | None = None, errors: str | None = None, nu: float | None = None
    ) -> None:
        given = {} if decay is None else {"decay": checks.number("decay", decay, 0, 1, strict=True)}
        super().__init__(step, {}, given, errors, nu)

    def _unknowns(self, variance: float) -> dict[str, Unknown]:
        return {"decay": Unknown(typical=0.94, scale=0.02, low=0.3, high=0.9999)}

    def _equation(self, values: Values) -> tuple[float, Floats]:
        return 0.0, np.array([[1 - values["decay"]], [0.0], [values["decay"]]])

    def _first_variance(self, rows: Floats, mu: float) -> float:
        """Return the mean square of the rows up to the first move, and of a twentieth of the sample (≤ 50) more."""
        first_move = int(np.flatnonzero(rows[:, columns.RETURN])[0])
        return mean_square(rows[: first_move + min(len(rows) // 20, 50)])

    def _persistence(self, values: Values) -> float:
        """Return the share of a return's weight in the average that is left a bar later."""
        return values["decay"]
