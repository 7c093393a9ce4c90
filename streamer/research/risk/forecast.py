"""This module gives each symbol's volatility now, in its past and ahead, for `volmon forecast`."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from filters.columns import TAIL
from filters.tails import ReturnShape
from filters.types import Floats
from streamer.common.errors import InputError
from streamer.common.times import DAY, format_time
from streamer.common.wording import multiple, percent, printable, size_text, table_lines
from streamer.config.assembly import build_monitor
from streamer.market.timeline import hours_in
from streamer.monitor.engine.results import Results
from streamer.monitor.engine.series import Series
from streamer.monitor.settings.rules import Horizon
from streamer.research.replay import replay
from streamer.research.risk.tables import level
from streamer.research.tape_input import TapeInput
from streamer.schema.risk import HorizonForecast, SymbolForecast
from streamer.schema.rows import SeriesName

_ON_CLOSES, _WITHIN_THE_DAY = ("1d", "5d", "10d", "21d", "63d", "252d"), ("15m", "1h", "4h", "1d", "5d", "21d")
_CONE = (0, 10, 50, 90, 100)  # percentiles
_FEWEST_WINDOWS = 3  # of a horizon's length, for a cone


class _Pasts:
    """This observes a monitor, and keeps each series' squared returns and volatilities."""

    def __init__(self) -> None:
        self.squares: defaultdict[SeriesName, list[float]] = defaultdict(list)
        self.volatilities: defaultdict[SeriesName, list[float]] = defaultdict(list)

    def add(self, results: Results) -> None:
        for series, step, row, _ in results.each():
            if row:
                squares = self.squares[series.name]
                if step.move.undoes and squares:
                    squares.pop()
                squares.append(step.move.log_return**2)
                if step.has_estimate and row.next_variance > 0:
                    self.volatilities[series.name].append(row.shown_volatility)


def forecast_tapes(tapes: TapeInput) -> list[SymbolForecast]:
    """Horizons are wanted only after the last bar, so a second monitor that has them takes over the states there."""
    settings = replace(tapes.settings, groups={}, portfolios={})
    monitor = build_monitor(replace(settings, horizons=(), confidence=1 - TAIL), tapes.own)
    pasts = _Pasts()
    monitor.observe(pasts.add)
    for _ in replay(tapes.events(), monitor):
        pass
    ahead = build_monitor(replace(settings, horizons=settings.horizons or (*_WITHIN_THE_DAY, *_ON_CLOSES)), tapes.own)
    for symbol in monitor.symbols:
        ahead.restore(symbol, monitor.save(symbol))
    warm = (each for symbol in ahead.symbols for each in ahead.series_of(symbol) if each.row and each.row.shapes)
    if not (forecasts := [_forecast(series, pasts, bool(settings.horizons)) for series in warm]):
        raise InputError("the tapes are too short for the model to warm up")
    return forecasts


def _forecast(series: Series, pasts: _Pasts, has_own_horizons: bool) -> SymbolForecast:
    row = series.row
    squares = np.array(pasts.squares[series.name])
    assert row is not None
    usual = map(Horizon.parse, _WITHIN_THE_DAY if series.is_intraday else _ON_CLOSES)
    wanted = [each for each in usual if each.span >= min(series.bar_length, 21 * DAY)]
    shapes = list(zip(series.settings.horizons, row.shapes[1:], row.horizons[::3], strict=False))
    if not has_own_horizons:
        shapes = sorted((each for each in shapes if each[0] in wanted), key=lambda each: each[0].span)
    return SymbolForecast(
        symbol=series.title,
        time=format_time(row.time, row.dated),
        price=row.price,
        volatility=row.shown_volatility,
        times_normal=row.times_normal,
        percentile=float(np.mean(np.array(pasts.volatilities[series.name]) <= row.shown_volatility)),
        confidence=1 - series.settings.chance,
        horizons=[_ahead(series, span, ReturnShape(*shape), variance, squares) for span, shape, variance in shapes],
        implied_volatility=row.implied_volatility if row.implied_volatility > 0 else None,
        absolute=row.absolute,
    )


def _ahead(series: Series, horizon: Horizon, shape: ReturnShape, variance: float, squares: Floats) -> HorizonForecast:
    bars = hours_in(series.pace, horizon.span, horizon.in_weeks) / series.bar_hours()
    year = series.pace.bars_per_year
    window = max(round(bars), 1)
    summed = np.append(0.0, np.cumsum(squares))
    cone = {}
    realised = np.sqrt(np.maximum(summed[window:] - summed[:-window], 0) / window * year)
    if len(squares) >= _FEWEST_WINDOWS * window:
        cone = dict(zip(map(str, _CONE), np.percentile(realised, _CONE).tolist(), strict=True))
    long, short = (shape.losses(series.settings.chance, side) for side in (False, True))
    latest = float(realised[-1]) if len(realised) else math.nan
    return HorizonForecast(horizon.name, variance, math.sqrt(variance / bars * year), *long, *short, latest, cone)


def forecast_lines(forecasts: Sequence[SymbolForecast]) -> Iterator[str]:
    for number, each in enumerate(forecasts):
        normal = f", {multiple(each.times_normal)} times normal" if each.times_normal > 0 else ""
        implied = f" Implied volatility is {percent(each.implied_volatility)}." if each.implied_volatility else ""
        now = f"{each.symbol} at {each.time}: volatility is {size_text(each.volatility, each.absolute)} a year{normal}"
        now += f", at percentile {100 * each.percentile:.0f} of its history.{implied}"
        yield "\n" * bool(number) + printable(now)
        unit = "in its own units" if each.absolute else "as shares of the position"
        yield f"\nTerm structure, with losses at {level(each.confidence)} {unit}"
        headings = ("horizon", "volatility", "long: value at risk", "shortfall", "short: value at risk", "shortfall")
        yield from table_lines([headings, *(_term_cells(ahead, each.absolute) for ahead in each.horizons)])
        if any(Horizon.parse(ahead.horizon).span < DAY for ahead in each.horizons):
            yield "Unlike the first line, a horizon that runs past a close includes the gap to the next open."
        if cones := [_cone_cells(ahead, each.absolute) for ahead in each.horizons if ahead.cone]:
            yield "\nCone: the volatility that past spans of each length had"
            cone_headings = ("horizon", "lowest", "10%", "median", "90%", "highest", "latest", "forecast")
            yield from table_lines([cone_headings, *cones])


def _term_cells(ahead: HorizonForecast, absolute: bool) -> Sequence[str]:
    long = [ahead.value_at_risk, ahead.expected_shortfall]
    short = [ahead.short_value_at_risk, ahead.short_expected_shortfall]
    if not absolute:
        long = [-math.expm1(-loss) for loss in long]
        short = [math.expm1(min(loss, 50)) for loss in short]
    return ahead.horizon, *(size_text(size, absolute) for size in (ahead.volatility, *long, *short))


def _cone_cells(ahead: HorizonForecast, absolute: bool) -> Sequence[str]:
    sizes = *ahead.cone.values(), ahead.realised, ahead.volatility
    return ahead.horizon, *(size_text(size, absolute) for size in sizes)
