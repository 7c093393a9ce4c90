"""One symbol's detectors, budget and alert."""

import math
from collections.abc import Mapping, Sequence

from detectors.notice import Notice, Reading
from filters import Estimate, Filter
from filters.types import State


class Watch:
    """Turns a filter's estimates into one alert per event."""

    def __init__(
        self,
        model: type[Filter] | Filter,
        detectors: Sequence[str] = (),
        thresholds: Mapping[str, float] | None = None,
        above: Sequence[float] = (),
    ) -> None:
        self.pressure, self.firing = 0.0, False
        self._bars, self._usual, self._last = 0, 0.0, 0.0

    @property
    def readings(self) -> tuple[Reading, ...]:
        return (Reading("onset", 3.5 * self.pressure, 3.5),)

    def update(self, move: float, estimate: Estimate, budget: float, scale: float = 1.0) -> Notice | None:
        usual, last, volatility = self._usual, self._last, estimate.volatility * scale
        self._bars += 1
        self._usual += (move * move - usual) / min(self._bars, 40)
        if not estimate.ready:
            return None
        self._last = volatility
        if self._bars < 40 or usual <= 0:
            return None
        self.pressure = (estimate.next_variance + 0.1 * move * move) / usual / 3.5
        if not self.firing and self.pressure >= 1 and math.isfinite(last):
            self.firing = True
            return Notice("firing", "warning", "shock", volatility, last, self.readings)
        if self.firing and self.pressure < 0.25:
            self.firing = False
            return Notice("resolved", "warning", "calm", volatility, last, self.readings)
        return None

    def dismiss(self) -> None:
        self.firing = False

    def save(self) -> State:
        return dict(vars(self))

    def restore(self, state: State) -> None:
        vars(self).update(state)
