"""This module places another program's forecasts on a back-test's bars, and checks them for common mistakes."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from filters.types import Floats
from streamer.common.errors import InputError, warn
from streamer.common.wording import listed
from streamer.files.tapes.reading import Closes
from streamer.research.backtest.track import Track

# By symbol: the variance of the next bar's log return, at the bar it was made on.
OutsideForecast: TypeAlias = Mapping[str, Closes]

_LARGEST_RATIO = 10  # of a typical forecast to the model's; beyond it the units must be different
_FEWEST_BARS_TO_CHECK_TIMING = 100
_CLEAR_CORRELATION = 0.3


def on_tracks(name: str, forecasts: OutsideForecast, tracks: Sequence[Track]) -> list[Floats]:
    """Return the forecast at each bar of each track, or NaN. With one track, a lone series may have any name."""
    if len(forecasts) == len(tracks) == 1:
        forecasts = {tracks[0].symbol: next(iter(forecasts.values()))}
    placed = [_on_track(forecasts.get(track.symbol), track) for track in tracks]
    lacking = [track.symbol for track, own in zip(tracks, placed, strict=True) if np.isnan(own).all()]
    if len(lacking) == len(tracks):
        raise InputError(f"the forecast {name!r} has no value at the time of any bar of {listed(lacking)}")
    if lacking:
        warn(f"{name} does not forecast {listed(lacking)}, so no forecast of that is scored.")
    for track, own in zip(tracks, placed, strict=True):
        _check_units(name, track, own)
        _check_timing(name, track, own)
    return placed


def _on_track(forecast: Closes | None, track: Track) -> Floats:
    variances = np.full(len(track), np.nan)
    if forecast:
        _, bars, rows = np.intersect1d(track.time, forecast.time, return_indices=True)
        variances[bars] = forecast.price[rows]  # It was read as a tape, so its variances are called prices.
    return variances


def _check_units(name: str, track: Track, variances: Floats) -> None:
    if (variances <= 0).any():
        time = track.time_of(int((variances <= 0).argmax()))
        raise InputError(f"the forecast {name!r} of {track.symbol} is not above zero at {time}, so it is no variance")
    ratios = variances / track.next_variance
    if np.isfinite(ratios).any() and not 1 / _LARGEST_RATIO < (ratio := np.nanmedian(ratios)) < _LARGEST_RATIO:
        raise InputError(
            f"the forecast {name!r} of {track.symbol} is typically {ratio:,.3g} times volmon's. It must be the "
            "variance of one bar's log return, not a volatility and not annualised; divide one that was made from "
            "percentages by 10,000"
        )


def _check_timing(name: str, track: Track, variances: Floats) -> None:
    """Warn if the forecast's changes correlate more with a neighbouring bar's absolute return than with its own."""
    changes = np.diff(np.log(variances), prepend=np.nan)[1:-1]
    sizes = np.abs(track.log_return)
    neighbours = sizes[:-2], sizes[1:-1], sizes[2:]
    known = np.isfinite(changes + sum(neighbours))
    if known.sum() < _FEWEST_BARS_TO_CHECK_TIMING:
        return
    with np.errstate(invalid="ignore", divide="ignore"):  # a constant forecast has no correlation
        late, on_time, early = (np.corrcoef(changes[known], each[known])[0, 1] for each in neighbours)
    if max(late, early) > max(on_time, _CLEAR_CORRELATION):
        fault = "a bar late; try shift(-1)" if late > early else "to know the return that it forecasts"
        advice = "A forecast belongs at the time of the last bar that it has seen."
        warn(f"The forecast {name!r} of {track.symbol} seems {fault}. {advice}")
