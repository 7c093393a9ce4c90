"""The one table of a row's numbers, and the name that each has in the files, the metrics and the API."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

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
    _field("value_at_risk", "Loss that the next bar passes 1% of the time, in log return.", "value_at_risk"),
    _field("expected_shortfall", "Mean loss when the value at risk is passed.", "expected_shortfall"),
    _field("log_score", "Log density of the latest return, as forecast a bar earlier.", "log_score", api=False),
    _field("pit", "Forecast probability of a return no higher than the latest.", api=False),
    _field("bar", "The bar size, for a symbol that has several. It is text, and is left out if none has.", api=False),
    _field("turbulence", "Probability of the most turbulent regime.", "turbulence", csv=False),
    _field("pressure", "How unusual the latest bar was; an alert fires at 1.", "alert_pressure", csv=False, api=False),
    _field(
        "sample_size", "Effective number of particles at the latest bar.", "effective_particles", csv=False, api=False
    ),
)


def columns_for(settings: Settings) -> tuple[Column, ...]:
    """The columns that a monitor with these settings fills. Every output gets its columns here."""
    several = settings.has_several_bars()
    return tuple(column for column in _COLUMNS if several or column.name != "bar")


def csv_columns(settings: Settings) -> dict[str, Callable[[Row], float]]:
    """What follows the time and the symbol in estimates.csv: each column's name, and how to read it."""
    return {column.name: column.read for column in columns_for(settings) if column.csv}
