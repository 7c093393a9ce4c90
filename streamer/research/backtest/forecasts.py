"""This module scores the model's forecasts beside those of EWMA, GARCH and any other program."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

import filters
from filters.types import Floats, Integers
from streamer.research import statistics
from streamer.research.backtest.outside_forecasts import OutsideForecast, on_tracks
from streamer.research.backtest.track import Mask, Track
from streamer.schema.scores import Figure, ForecastScore, Gain, Gains, SymbolForecast

OURS = "volmon"
BASELINES: dict[str, dict[str, Any]] = {"ewma": {"decay": 0.94}, "garch": {"errors": "t"}}
BREACH_RATE = 0.01
PIT_BINS = 20
_ROUNDING = 1e-9  # a smaller gain is rounding, as when the model is also the baseline


class Losses(NamedTuple):
    """These are one forecaster's losses on each scored bar."""

    qlike: Floats
    log_score: Floats
    pit: Floats
    breach: Mask
    variance_error: Floats


class ForecastScorer:
    """This scores all forecasters on the same bars: those after the warm-up on which each had a forecast."""

    def __init__(
        self,
        tracks: Sequence[Track],
        starts: Sequence[int],
        variances: Sequence[Floats | None],
        outside: Mapping[str, OutsideForecast],
    ) -> None:
        placed = {name: on_tracks(name, own, tracks) for name, own in outside.items()}
        others = [{name: own[number] for name, own in placed.items()} for number in range(len(tracks))]
        records = [_losses_on(*case) for case in zip(tracks, starts, variances, others, strict=True)]
        self.rivals = [*BASELINES, *outside]
        self.times = [times for times, _ in records]
        self.by_symbol = [losses for _, losses in records]
        _, self._moments = np.unique(np.concatenate(self.times), return_inverse=True)
        self._pooled = {name: _joined([own[name] for own in self.by_symbol]) for name in (OURS, *self.rivals)}

    @property
    def bars(self) -> int:
        return len(self._moments)

    def scores(self) -> dict[str, ForecastScore]:
        return {name: self._score(losses) for name, losses in self._pooled.items()}

    def gains(self) -> dict[str, Gains]:
        ours = self._pooled[OURS]
        return {
            name: Gains(
                qlike=self._test(theirs.qlike - ours.qlike, statistics.forecast_gain),
                log_score=self._test(ours.log_score - theirs.log_score, statistics.forecast_gain),
                variance_error=self._test(theirs.variance_error - ours.variance_error),
            )
            for name, theirs in self._pooled.items()
            if name != OURS
        }

    def _test(self, gains: Floats, test: Callable[[Floats, Integers], Gain] = statistics.diebold_mariano) -> Gain:
        gains = np.where(np.abs(gains) < _ROUNDING, 0.0, gains)
        return test(gains, self._moments) if np.isfinite(gains).all() else Gain()

    def _score(self, losses: Losses) -> ForecastScore:
        rate = self._test(losses.breach.astype(float))
        clustered = Figure(rate.value, max(rate.low, 0.0), rate.high)
        return ForecastScore(
            qlike=_mean(losses.qlike),
            log_score=_mean(losses.log_score),
            variance_error=_mean(losses.variance_error),
            breach_rate=statistics.widest(clustered, statistics.wilson(int(losses.breach.sum()), self.bars)),
            pit_distance=statistics.distance_from_uniform(losses.pit),
            pit_shares=[statistics.share(count, self.bars) for count in np.histogram(losses.pit, PIT_BINS, (0, 1))[0]],
        )


def symbol_forecast(losses: Losses) -> SymbolForecast:
    """Score one symbol. Kupiec's and Christoffersen's tests assume independent bars, so symbols are not pooled."""
    return SymbolForecast(
        qlike=_mean(losses.qlike),
        log_score=_mean(losses.log_score),
        pit_distance=statistics.distance_from_uniform(losses.pit),
        breaches=int(losses.breach.sum()),
        kupiec=statistics.kupiec(losses.breach, BREACH_RATE),
        christoffersen=statistics.christoffersen(losses.breach),
    )


def _losses_on(
    track: Track, start: int, variance: Floats | None, outside: Mapping[str, Floats]
) -> tuple[Integers, dict[str, Losses]]:
    seen = np.flatnonzero(np.isfinite(track.scale) & ~track.bad_print)
    returns = track.log_return[seen]
    truth = math.nan if variance is None else variance[seen]
    ours = (track.volatility**2, track.next_variance, track.value_at_risk, track.log_score, track.pit)
    said = {OURS: [column[seen] for column in ours]} | {name: _baseline(name, track, seen) for name in BASELINES}
    said |= {name: _outside(forecast[seen], returns) for name, forecast in outside.items()}
    scored = (seen >= start) & (seen > 0)
    columns = {}
    for name, (estimate, forecast, limit, log_score, pit) in said.items():
        forecast, limit = np.roll(forecast, 1), np.roll(limit, 1)  # Each is judged by the next bar's return.
        with np.errstate(divide="ignore", invalid="ignore"):
            qlike = returns**2 / forecast + np.log(forecast)
            columns[name] = qlike, log_score, pit, returns < -limit, np.abs(estimate / truth - 1)
            scored &= np.isfinite(qlike + log_score + pit)
    losses = {name: Losses(*(column[scored] for column in own)) for name, own in columns.items()}  # type: ignore[arg-type]
    return track.time[seen][scored], losses


def _baseline(name: str, track: Track, seen: Integers) -> list[Floats]:
    """Run a baseline on the returns that the model got, with bad prints and the pattern of the day taken out."""
    scale, ahead = track.scale[seen], track.ahead[seen]
    said = filters.create(name, step=1 / track.bars_per_year, **BASELINES[name]).run(track.log_return[seen] / scale)
    limit = said.value_at_risk * np.sqrt(ahead)
    return [said.variance, said.next_variance * ahead, limit, said.log_score - np.log(scale), said.pit]


def _outside(forecast: Floats, returns: Floats) -> list[Floats]:
    """Return the same columns as `_baseline`. An outside forecast is only a variance, so errors are taken as normal."""
    before = np.roll(forecast, 1)
    errors = returns / np.sqrt(before)
    log_score = -(np.log(2 * np.pi * before) + errors**2) / 2
    limit = -special.ndtri(BREACH_RATE) * np.sqrt(forecast)
    return [np.full(len(forecast), np.nan), forecast, limit, log_score, special.ndtr(errors)]


def _joined(parts: Sequence[Losses]) -> Losses:
    return Losses(*map(np.concatenate, zip(*parts, strict=True)))


def _mean(values: Floats) -> float:
    return statistics.share(values.sum(), len(values))
