"""The detectors read a filter's estimates, and raise one alert for each market event."""

from detectors.base import Detector, StormScale
from detectors.notice import Notice, Reading
from detectors.recent_bars import PriceBar, RecentBars
from detectors.watch import Watch

__all__ = ["Detector", "Notice", "PriceBar", "Reading", "RecentBars", "StormScale", "Watch"]
