"""This module scores the forecast of the next hour's volatility, beside a log-HAR and the last hour's."""

from collections.abc import Sequence

import numpy as np

from filters.types import Floats, Integers
from streamer.common.times import HOUR
from streamer.research.backtest.forecasts import OURS
from streamer.research.backtest.storms.sizes import NORMAL_DAYS, mean_after, mean_up_to
from streamer.research.backtest.storms.truth import StormTruth
from streamer.research.statistics import forecast_gain, share
from streamer.schema.scores import HourForecasts

_FLOOR = 0.01  # of normal, added to a variance so that an hour without a move has a logarithm
_FORECASTERS = (OURS, "har", "last_hour")
_FEWEST_TO_FIT = 30


def hour_forecasts(truths: Sequence[StormTruth]) -> HourForecasts:
    records = [_losses(truth) for truth in truths]
    hours = np.concatenate([times for times, _ in records]) // HOUR
    losses = dict(zip(_FORECASTERS, np.hstack([own for _, own in records]), strict=True))
    moments = np.unique(hours, return_inverse=True)[1]
    return HourForecasts(
        forecasts=len(hours),
        qlike={name: share(own.sum(), len(own)) for name, own in losses.items()},
        gain_over={name: forecast_gain(losses[name] - losses[OURS], moments) for name in _FORECASTERS[1:]},
    )


def _losses(truth: StormTruth) -> tuple[Integers, Floats]:
    """Return the times of a forecast every quarter of an hour, and a row of QLIKE for each forecaster."""
    sizes = truth.sizes
    floor = _FLOOR * sizes.normal
    hour = sizes.hour
    outcome, coming = mean_after(sizes.variance, hour) + floor, mean_after(sizes.pattern, hour)
    bars = np.arange(sizes.day + sizes.lag, truth.stop if truth.days else 0, sizes.quarter)
    # The forecast that is shown leaves out any night, so an hour with a closure in it is not scored.
    elapsed = sizes.time[bars + hour] - sizes.time[bars + 1 - sizes.lag]
    bars = bars[elapsed <= (hour + sizes.lag - 1) * sizes.step + HOUR // 4]
    spans = (hour, sizes.quarter, 4 * hour, sizes.day, 5 * sizes.day, 20 * sizes.day)
    past = np.column_stack([(mean_up_to(sizes.variance / sizes.pattern, span) + floor)[bars] for span in spans])
    har = _log_har(truth, bars, np.log(past), np.log(outcome / coming)[bars])
    said = np.array([sizes.forecast[bars], har * coming[bars], past[:, 0] * coming[bars]])
    scored = (bars >= truth.start) & (said > 0).all(axis=0)
    ratio = outcome[bars[scored]] / said[:, scored]
    return sizes.time[bars[scored]], ratio - np.log(ratio) - 1


def _log_har(truth: StormTruth, bars: Integers, past: Floats, outcome: Floats) -> Floats:
    """Regress the next hour's log variance on that of earlier spans, and refit on the hours that have ended."""
    inputs = np.column_stack([np.ones(len(bars)), past])
    forecast = np.full(len(bars), np.nan)
    for refit in range(truth.start, truth.stop, NORMAL_DAYS * truth.sizes.day):
        known, new = bars + truth.sizes.hour < refit, bars >= refit
        if known.sum() >= _FEWEST_TO_FIT:  # The mean of exp(errors) is Duan's smearing correction for the logarithm.
            weights = np.linalg.lstsq(inputs[known], outcome[known], rcond=None)[0]
            errors = outcome[known] - inputs[known] @ weights
            forecast[new] = np.exp(np.clip(inputs[new] @ weights, -100, 100)) * np.exp(errors).mean()
    return forecast
