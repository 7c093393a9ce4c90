"""The one table of a row's numbers, and the name that each has in the files, the metrics and the API."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from operator import attrgetter

from streamer.monitor.resolved import horizons_of
from streamer.monitor.settings import Settings
from streamer.schema.records import Row


@dataclass(frozen=True)
class Column:
    """One number of a `Row`, and where it is shown."""

    name: str
    meaning: str
    read: Callable[[Row], float]
    metric: str | None = None  # its name in /metrics, after "volmon_"
    csv: bool = True  # it is in estimates.csv and in MQTT's state messages
    api: bool = True  # it is in the API's answer about one symbol


def _field(name: str, meaning: str, metric: str | None = None, *, csv: bool = True, api: bool = True) -> Column:
    return Column(name, meaning, attrgetter(name), metric, csv, api)


# Programs rely on the order of the columns in the files, so a new one goes last.
_COLUMNS = (
    _field("price", "The latest bar's close.", "price"),
    Column("return", "The bar's log return.", attrgetter("log_return"), api=False),
    _field("volatility", "Volatility now; 0.2 is 20% a year.", "annualised_volatility"),
    _field("volatility_low", "Lower edge of the volatility's 90% band.", "annualised_volatility_low"),
    _field("volatility_high", "Upper edge of the volatility's 90% band.", "annualised_volatility_high"),
    _field("next_variance", "Forecast variance of the next bar's return, not annualised.", "next_variance"),
    _field("value_at_risk", "Value at risk over the next bar, as a loss in log return.", "value_at_risk"),
    _field("expected_shortfall", "Mean loss when the value at risk is passed.", "expected_shortfall"),
    _field("log_score", "Log density of the latest return, as forecast a bar earlier.", "log_score", api=False),
    _field("pit", "Forecast probability of a return no higher than the latest.", api=False),
    _field("bar", "The bar size, for a symbol that has several. It is text, and is left out if none has.", api=False),
)
_LATER_COLUMNS = (  # after the horizons'
    _field(
        "hour_volatility", "Volatility expected over the next hour, on intraday bars.", "hour_volatility", csv=False
    ),
    _field("normal", "Volatility that is normal for this market at this time of day.", "normal_volatility"),
    _field("times_normal", "The volatility expected next, as a multiple of normal.", "times_normal"),
    _field("turbulence", "Probability of the most turbulent regime.", "turbulence", csv=False),
    _field("pressure", "How unusual the latest bar was; an alert fires at 1.", "alert_pressure", csv=False, api=False),
    _field(
        "sample_size", "Effective number of particles at the latest bar.", "effective_particles", csv=False, api=False
    ),
)
_IMPLIED_COLUMNS = (
    _field("implied_volatility", "The series declared as this one's implied volatility.", "implied_volatility"),
    _field("implied_gap", "Implied volatility less the forecast one.", "implied_gap"),
)
_OF_A_HORIZON = {
    "variance": "Forecast variance of the return over the next {} of trading, not annualised.",
    "value_at_risk": "Value at risk over the next {} of trading, as a loss in log return.",
    "expected_shortfall": "Mean loss over the next {} of trading when its value at risk is passed.",
}


def columns_for(settings: Settings) -> tuple[Column, ...]:
    """The columns that a monitor with these settings fills. Every output gets its columns here."""
    several = settings.has_several_bars()
    first = (column for column in _COLUMNS if several or column.name != "bar")
    return (*first, *_horizon_columns(settings), *_LATER_COLUMNS, *_IMPLIED_COLUMNS * settings.has_implied())


def _horizon_columns(settings: Settings) -> Iterator[Column]:
    for number, (horizon, (figure, meaning)) in enumerate(product(horizons_of(settings), _OF_A_HORIZON.items())):
        name = f"{figure}_{horizon.name}"
        yield Column(name, meaning.format(horizon.name), partial(_horizon_figure, number), name)


def _horizon_figure(number: int, row: Row) -> float:
    return row.horizons[number] if number < len(row.horizons) else math.nan


def csv_columns(settings: Settings) -> dict[str, Callable[[Row], float]]:
    """What follows the time and the symbol in estimates.csv: each column's name, and how to read it."""
    return {column.name: column.read for column in columns_for(settings) if column.csv}
