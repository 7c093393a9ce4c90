"""Detectors: a filter's estimates in, one alert per market event out."""

from detectors.notice import Notice, Reading
from detectors.watch import Watch

__all__ = ["Notice", "Reading", "Watch"]
