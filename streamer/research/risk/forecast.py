"""What `volmon forecast` says of each symbol: its volatility now, in history, and ahead."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from filters.tails import ReturnShape
from filters.types import Floats
from streamer.common.errors import InputError
from streamer.common.times import DAY, format_time
from streamer.common.wording import multiple, percent, printable, size_text, table_lines
from streamer.config.assembly import build_monitor
from streamer.market.intraday import Intraday
from streamer.monitor.rules import Horizon
from streamer.monitor.series import Series, Step
from streamer.monitor.stages.risk import horizon_shapes, next_bar_shape
from streamer.research.replay import replay
from streamer.research.risk.tables import level
from streamer.research.tape_input import TapeInput
from streamer.schema.risk import HorizonForecast, SymbolForecast

_ON_CLOSES, _WITHIN_THE_DAY = ("1d", "5d", "10d", "21d", "63d", "252d"), ("15m", "1h", "4h", "1d", "5d", "21d")
_CONE = (0, 10, 50, 90, 100)  # percentiles
_FEWEST_WINDOWS = 3  # of a horizon's length, for a cone


class _Past:
    """What one series has had, and its last step with a forecast."""

    def __init__(self) -> None:
        self.squares, self.volatilities = array("d"), array("d")
        self.last: Step | None = None

    def add(self, step: Step) -> None:
        if step.row and step.move:
            if step.move.undoes and self.squares:
                self.squares.pop()
            self.squares.append(step.move.log_return**2)
            if step.estimate and step.row.next_variance > 0:
                self.volatilities.append(step.row.shown_volatility)
                self.last = step


def forecast_tapes(tapes: TapeInput) -> list[SymbolForecast]:
    monitor, pasts = build_monitor(tapes.settings), defaultdict[Series, _Past](_Past)
    monitor.observe(lambda step: pasts[step.series].add(step))
    for _ in replay(tapes.events(), monitor):
        pass
    if not (forecasts := [_forecast(past, past.last) for past in pasts.values() if past.last]):
        raise InputError("the tapes are too short for the model to warm up")
    return forecasts


def _forecast(past: _Past, step: Step) -> SymbolForecast:
    series, row, timeline = step.series, step.row, step.series.timeline
    assert row is not None and timeline is not None
    usual = map(Horizon.parse, _WITHIN_THE_DAY if isinstance(timeline, Intraday) else _ON_CLOSES)
    horizons = series.settings.horizons or [each for each in usual if each.span >= min(series.bar_length, 21 * DAY)]
    shapes = horizon_shapes(series, row, next_bar_shape(series, row), step.outlook, horizons)
    squares = np.frombuffer(past.squares)
    return SymbolForecast(
        symbol=series.title,
        time=format_time(row.time, row.dated),
        price=row.price,
        volatility=row.shown_volatility,
        times_normal=row.times_normal,
        percentile=float(np.mean(np.frombuffer(past.volatilities) <= row.shown_volatility)),
        confidence=1 - series.settings.chance,
        horizons=[_ahead(series, *pair, squares) for pair in zip(horizons, shapes, strict=False)],
        implied_volatility=row.implied_volatility if row.implied_volatility > 0 else None,
        absolute=row.absolute,
    )


def _ahead(series: Series, horizon: Horizon, shape: ReturnShape, squares: Floats) -> HorizonForecast:
    assert series.timeline is not None
    bars, year = (
        series.timeline.hours_in(horizon.span, horizon.in_weeks) / series.bar_hours(),
        series.timeline.state.bars_per_year,
    )
    window, summed, cone = max(round(bars), 1), np.append(0.0, np.cumsum(squares)), {}
    realised = np.sqrt(np.maximum(summed[window:] - summed[:-window], 0) / window * year)
    if len(squares) >= _FEWEST_WINDOWS * window:
        cone = dict(zip(map(str, _CONE), np.percentile(realised, _CONE).tolist(), strict=True))
    long, short = (shape.losses(series.settings.chance, side) for side in (False, True))
    latest = float(realised[-1]) if len(realised) else math.nan
    return HorizonForecast(
        horizon.name, shape.variance, math.sqrt(shape.variance / bars * year), *long, *short, latest, cone
    )


def forecast_lines(forecasts: Sequence[SymbolForecast]) -> Iterator[str]:
    for number, each in enumerate(forecasts):
        normal = f", {multiple(each.times_normal)} times normal" if each.times_normal > 0 else ""
        implied = f" Implied volatility is {percent(each.implied_volatility)}." if each.implied_volatility else ""
        now = f"{each.symbol} at {each.time}: volatility is {size_text(each.volatility, each.absolute)} a year{normal}"
        yield "\n" * bool(number) + printable(
            f"{now}, at percentile {100 * each.percentile:.0f} of its history.{implied}"
        )
        unit = "in its own units" if each.absolute else "as shares of the position"
        yield f"\nTerm structure, with losses at {level(each.confidence)} {unit}"
        headings = ("horizon", "volatility", "long: value at risk", "shortfall", "short: value at risk", "shortfall")
        yield from table_lines([headings, *(_term_cells(ahead, each.absolute) for ahead in each.horizons)])
        if any(Horizon.parse(ahead.horizon).span < DAY for ahead in each.horizons):
            yield "Unlike the first line, a horizon that runs past a close includes the gap to the next open."
        if cones := [_cone_cells(ahead, each.absolute) for ahead in each.horizons if ahead.cone]:
            yield "\nCone: the volatility that past spans of each length had"
            yield from table_lines(
                [("horizon", "lowest", "10%", "median", "90%", "highest", "latest", "forecast"), *cones]
            )


def _term_cells(ahead: HorizonForecast, absolute: bool) -> Sequence[str]:
    if absolute:
        losses = (
            ahead.value_at_risk,
            ahead.expected_shortfall,
            ahead.short_value_at_risk,
            ahead.short_expected_shortfall,
        )
        return ahead.horizon, *(size_text(size, absolute) for size in (ahead.volatility, *losses))
    long = (-math.expm1(-loss) for loss in (ahead.value_at_risk, ahead.expected_shortfall))
    short = (math.expm1(min(loss, 50)) for loss in (ahead.short_value_at_risk, ahead.short_expected_shortfall))
    return ahead.horizon, *map(percent, (ahead.volatility, *long, *short))


def _cone_cells(ahead: HorizonForecast, absolute: bool) -> Sequence[str]:
    return ahead.horizon, *(
        size_text(size, absolute) for size in (*ahead.cone.values(), ahead.realised, ahead.volatility)
    )
