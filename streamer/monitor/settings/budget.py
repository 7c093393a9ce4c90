"""This module works out how often a symbol, or a whole watch list, may alert."""

from collections.abc import Iterable

from filters.kernels.jit import shared
from filters.kernels.records import Record
from streamer.common.globs import matches
from streamer.common.rates import AlertRate
from streamer.common.times import HOUR
from streamer.market.timeline import Pace
from streamer.schema.records import Alert

DEFAULT_BUDGET = "default"  # the name of the one that people's sinks have when nothing else is set
DEFAULT_RATES = "12/year", "2/day"  # its rate on daily closes, and with any shorter bar
PLAIN_RULES = (
    "level",
    "move",
    "times_normal",
    "implied_gap",
)
_DAILY_DEFAULT = 2 / 252  # alerts a bar, like the next two; this is two a year
_HIGHEST_DEFAULT = 1 / 60  # two a year would make every few monthly bars an event
_HIGHEST = 1 / 4  # the cap on any rate


class Allowance(Record):
    """This is an `AlertRate` for kernels. At most one count is above 0; if none is, the bar size's default holds."""

    yearly: float
    daily: float
    hourly: float
    share: float = 1.0  # of the rate


def passes_any_budget(alert: Alert, always: Iterable[str]) -> bool:
    """Return whether a symbol's own notice goes out beside the events."""
    is_ruled = any(score.name in PLAIN_RULES for score in alert.detectors)
    return is_ruled or any(matches(pattern, alert.symbol) for pattern in always)


def allowance_of(rate: AlertRate | None, share: float = 1.0) -> Allowance:
    return Allowance(*(rate.counts() if rate else ()), share=share)


@shared
def alerts_per_bar(allowance: Allowance, pace: Pace) -> float:
    """A year and a day are the symbol's own, in trading time."""
    bars_per_hour = HOUR / pace.length if pace.length else pace.bars_per_day / 24
    rate = (
        allowance.yearly / pace.bars_per_year + allowance.daily / pace.bars_per_day + allowance.hourly / bars_per_hour
    )
    if rate:
        rate = min(rate, _HIGHEST)
    elif pace.bars_per_day == 1:
        rate = _DAILY_DEFAULT
    elif pace.bars_per_day > 1:
        rate = min(1 / pace.bars_per_day, _HIGHEST)
    else:
        rate = min(2 / pace.bars_per_year, _HIGHEST_DEFAULT)
    return rate * allowance.share
