"""The life of one alert, from firing to its end."""

from dataclasses import dataclass

from detectors.notice import Cause, Severity
from detectors.recent_bars import WINDOW

_PAUSE = 10  # bars after a notice in which only a turn far for the worse is news, and in which nothing resolves
_WORSE, _MUCH_WORSE = 1.25, 2.0
_FAR_MORE_UNUSUAL = 5.0
_CALM, _MODEST, _SETTLED_BARS = 1.2, 1.5, 5


@dataclass(slots=True)
class Episode:
    """An open alert. All levels are annualised volatilities."""

    before: float
    told: float  # at the last notice
    lowest: float  # since the last notice
    peak: float
    told_pressure: float = 0.0
    severity: Severity = "warning"
    bars_since_notice: int = 0
    settled_bars: int = 0

    def follow(self, volatility: float, triggered: bool) -> None:
        self.bars_since_notice += 1
        self.lowest, self.peak = min(self.lowest, volatility), max(self.peak, volatility)
        self.settled_bars = self.settled_bars + 1 if volatility <= _MODEST * self.before and not triggered else 0

    def is_worse(self, volatility: float, pressure: float, surprising: bool) -> bool:
        """Whether a detector that fires again has anything new to say. A `surprising` move beat its forecast."""
        if self.bars_since_notice <= _PAUSE:
            dwarfed = pressure >= _FAR_MORE_UNUSUAL * self.told_pressure
            return surprising and volatility >= (_WORSE if dwarfed else _MUCH_WORSE) * self.told
        return volatility >= _WORSE * self.lowest

    def turns_critical(self, volatility: float) -> bool:
        """Whether a notice now would be the first critical one, and give a clearly higher volatility than the last."""
        return self.severity == "warning" and volatility >= max(_MUCH_WORSE * self.before, _WORSE * self.told)

    def tell(self, volatility: float, pressure: float) -> None:
        """Record a notice that disturbs someone."""
        self.told = self.lowest = volatility
        self.told_pressure = max(pressure, 1.0)
        self.bars_since_notice = self.settled_bars = 0
        if volatility >= _MUCH_WORSE * self.before:
            self.severity = "critical"

    def ending(self, volatility: float) -> Cause | None:
        """Why the alert ends now, if it does. A modest rise is soon the new normal; a large one must last a window."""
        if self.bars_since_notice < (_PAUSE if self.settled_bars >= _SETTLED_BARS else WINDOW):
            return None
        return "calm" if volatility <= max(_CALM * self.before, (self.before * self.peak) ** 0.5) else "new-normal"
