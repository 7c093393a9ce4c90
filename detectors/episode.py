"""The life of one alert, from firing to its end."""

from dataclasses import dataclass

from detectors.notice import Cause, Severity
from detectors.past import WINDOW

_PAUSE = 10  # bars after a notice in which only a doubling is news, and in which nothing resolves
_WORSE, _MUCH_WORSE = 1.25, 2.0
_CALM, _CALM_BARS = 1.2, 5


@dataclass(slots=True)
class Episode:
    """An open alert. All levels are annualised volatilities."""

    before: float
    told: float  # at the last notice
    lowest: float  # since the last notice
    peak: float
    severity: Severity = "warning"
    bars_since_notice: int = 0
    calm_bars: int = 0

    def follow(self, volatility: float, triggered: bool) -> None:
        self.bars_since_notice += 1
        self.lowest, self.peak = min(self.lowest, volatility), max(self.peak, volatility)
        self.calm_bars = self.calm_bars + 1 if volatility <= _CALM * self.before and not triggered else 0

    def is_worse(self, volatility: float) -> bool:
        """Whether a detector that fires again has anything new to say."""
        if self.bars_since_notice <= _PAUSE:
            return volatility >= _MUCH_WORSE * self.told
        return volatility >= _WORSE * self.lowest

    def tell(self, volatility: float) -> None:
        """Record a notice that disturbs someone."""
        self.told = self.lowest = volatility
        self.bars_since_notice = self.calm_bars = 0
        if volatility >= _MUCH_WORSE * self.before:
            self.severity = "critical"

    def ending(self) -> Cause | None:
        if self.calm_bars >= _CALM_BARS and self.bars_since_notice >= _PAUSE:
            return "calm"
        return "new-normal" if self.bars_since_notice >= WINDOW else None
