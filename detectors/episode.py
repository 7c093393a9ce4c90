"""This module follows one alert on daily closes, and says when it escalates and when it ends."""

from detectors.recent_bars import WINDOW
from filters.kernels.jit import shared
from filters.kernels.records import Record

_PAUSE = 10  # bars after a notice, in which only a far higher volatility raises another, and the alert cannot end
_LONGEST_OPEN = 40  # bars, after which an alert ends at any volatility, once _PAUSE bars have had no notice
_WORSE, _MUCH_WORSE = 1.25, 2.0  # rises in volatility that escalate; the second, over `before`, is critical
_FAR_MORE_UNUSUAL = 5.0  # times the pressure at the last notice
_CALM, _MODEST = 1.2, 1.5  # times the volatility before the alert: see `has_calmed` and `follow`
_SETTLED_BARS = 5  # so many modest bars in a row let an episode end after _PAUSE bars, and not WINDOW


class Episode(Record):
    """This record is the state of an alert, while it `is_open`. All its levels are annualised volatilities."""

    is_open: bool
    lingers: bool  # it still suppresses similar notices, even if the alert has been resolved
    is_critical: bool
    before: float  # before the alert began
    told: float  # at the last notice
    lowest: float  # since the last notice
    peak: float
    told_pressure: float  # the strongest detector over its threshold, at the last notice
    bars_since_notice: int
    settled_bars: int  # bars in a row with no trigger, and a volatility of at most _MODEST times `before`
    bars_open: int


@shared
def begin(episode: Episode, before: float, volatility: float) -> None:
    episode.is_critical = False
    episode.before = before
    episode.peak = volatility


@shared
def follow(episode: Episode, volatility: float, triggered: bool) -> None:
    episode.bars_since_notice += 1
    episode.bars_open += 1
    episode.lowest = min(episode.lowest, volatility)
    episode.peak = max(episode.peak, volatility)
    episode.settled_bars = episode.settled_bars + 1 if volatility <= _MODEST * episode.before and not triggered else 0


@shared
def is_worse(episode: Episode, volatility: float, pressure: float, surprising: bool) -> bool:
    """Return whether a detector that fires again has anything new to say. A `surprising` move beat its forecast."""
    if episode.bars_since_notice <= _PAUSE:
        dwarfed = pressure >= _FAR_MORE_UNUSUAL * episode.told_pressure
        return surprising and volatility >= (_WORSE if dwarfed else _MUCH_WORSE) * episode.told
    return volatility >= _WORSE * episode.lowest


@shared
def turns_critical(episode: Episode, volatility: float) -> bool:
    """Return whether a notice now would be the first critical one, with a clearly higher volatility than the last."""
    return not episode.is_critical and volatility >= max(_MUCH_WORSE * episode.before, _WORSE * episode.told)


@shared
def record_notice(episode: Episode, volatility: float, pressure: float) -> None:
    episode.told = episode.lowest = volatility
    episode.told_pressure = max(pressure, 1.0)
    episode.bars_since_notice = episode.settled_bars = 0
    episode.is_critical |= volatility >= _MUCH_WORSE * episode.before


@shared
def is_over(episode: Episode) -> bool:
    """Return whether the rise has become the new normal. A large one must last for a whole window first."""
    return episode.bars_since_notice >= (_PAUSE if episode.settled_bars >= _SETTLED_BARS else WINDOW)


@shared
def is_stale(episode: Episode) -> bool:
    # An episode that an earlier release saved counts its open bars only from the upgrade.
    bars_open = max(episode.bars_open, episode.bars_since_notice)
    return bars_open >= _LONGEST_OPEN and episode.bars_since_notice >= _PAUSE


@shared
def has_calmed(episode: Episode, volatility: float) -> bool:
    return bool(volatility <= max(_CALM * episode.before, (episode.before * episode.peak) ** 0.5))
