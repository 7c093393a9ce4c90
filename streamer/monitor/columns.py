"""The files, the metrics and the API all show these columns of a row. `Row` says which of its fields are columns."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from operator import attrgetter
from typing import get_args

from streamer.monitor.settings import Settings
from streamer.monitor.settings.resolved import horizons_of
from streamer.schema.records import Row, Shown


@dataclass(frozen=True)
class Column:
    """A column is one number of a `Row`, with the outputs that show it."""

    name: str
    meaning: str
    read: Callable[[Row], float]
    metric: str | None = None  # its name in /metrics, after "volmon_"
    csv: bool = True  # it is in estimates.csv and in MQTT's state messages
    api: bool = True  # it is in the API's answer about one symbol


_IMPLIED_GAP = Column(
    "implied_gap", "Implied volatility less the forecast one.", attrgetter("implied_gap"), "implied_gap"
)
_OF_A_HORIZON = {
    "variance": "Forecast variance of the return over the next {} of trading, not annualised.",
    "value_at_risk": "Value at risk over the next {} of trading, as a loss in log return.",
    "expected_shortfall": "Mean loss over the next {} of trading when its value at risk is passed.",
}


def columns_for(settings: Settings) -> tuple[Column, ...]:
    """Return the columns that a monitor with these settings fills. Every output gets its columns here."""
    columns: list[Column] = []
    is_left_out = {"bar": not settings.has_several_bars(), "implied_volatility": not settings.has_implied()}
    for field, annotation in Row.__annotations__.items():
        for shown in get_args(annotation):
            if isinstance(shown, Shown) and not is_left_out.get(field):
                name = "return" if field == "log_return" else field
                columns.append(Column(name, shown.meaning, attrgetter(field), shown.metric, shown.csv, shown.api))
        if field == "bar":
            columns += _horizon_columns(settings)
        elif field == "implied_volatility" and settings.has_implied():
            columns.append(_IMPLIED_GAP)
    return tuple(columns)


def _horizon_columns(settings: Settings) -> Iterator[Column]:
    for number, (horizon, (figure, meaning)) in enumerate(product(horizons_of(settings), _OF_A_HORIZON.items())):
        name = f"{figure}_{horizon.name}"
        yield Column(name, meaning.format(horizon.name), partial(_horizon_figure, number), name)


def _horizon_figure(number: int, row: Row) -> float:
    return row.horizons[number] if number < len(row.horizons) else math.nan


def csv_columns(settings: Settings) -> dict[str, Callable[[Row], float]]:
    """Return what follows the time and the symbol in estimates.csv: each column's name, and how to read it."""
    return {column.name: column.read for column in columns_for(settings) if column.csv}
