"""This module gives the report's charts their numbers, thinned so that a long tape's page opens at once."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from filters.types import Floats, Integers
from streamer.common.times import SECOND
from streamer.research.backtest.forecasts import OURS, ForecastScorer
from streamer.research.backtest.scoring import Backtest
from streamer.research.backtest.track import Track
from streamer.research.pages import stretch_peaks

MOST_POINTS = 150_000  # in all the symbols' charts
MOST_CHARTS = 100
_MOST_REACH = 30  # bars on each side of a moment
_LEAD_POINTS = 2000


def symbol_charts(backtest: Backtest, by_storms: bool) -> list[dict[str, Any]]:
    """Draw the symbols with the most alerts, the busiest first."""
    numbers = sorted(range(len(backtest.tracks)), key=lambda number: -len(backtest.notices[number]))[:MOST_CHARTS]
    points = _fair_share([len(backtest.tracks[number]) for number in numbers], MOST_POINTS)
    return [_symbol_chart(backtest, number, points, by_storms) for number in numbers]


def lead(forecasts: ForecastScorer) -> dict[str, Any]:
    """Return the model's lead in log score over each baseline, summed over time."""
    times = np.concatenate(forecasts.times)
    order = np.argsort(times, kind="stable")
    # The last of each run of equal times, so that a moment's symbols count together.
    ends = np.flatnonzero(np.diff(times[order], append=np.iinfo(np.int64).max) != 0)
    ends = ends[:: -max(len(ends) // _LEAD_POINTS, 1)][::-1]
    leads = {
        name: np.concatenate([own[OURS].log_score - own[name].log_score for own in forecasts.by_symbol])[order].cumsum()
        for name in forecasts.rivals
    }
    return {"time": _seconds(times[order][ends]), "leads": [_rounded(lead[ends], 1) for lead in leads.values()]}


def drawn_bars(track: Track, moments: Integers, points: int) -> Integers:
    """Return each stretch's extremes, so that no spike is lost, and the bars around `moments`, which lists link to.

    That is at most `points` bars, unless the moments alone are over half as many.
    """
    if len(track) <= points:
        return np.arange(len(track))
    reach = _reach(moments, points)
    around = (moments[:, None] + np.arange(-reach, reach + 1)).ravel()
    width = math.ceil(3 * len(track) / (points - min(len(around), points // 2) - 6))
    chosen = [around, np.array([0, len(track) - 1])]
    for column in (track.price, -track.price, np.nan_to_num(_shown_volatility(track))):
        chosen.append(stretch_peaks(column, width))
    return np.unique(np.concatenate(chosen).clip(0, len(track) - 1))


def _reach(moments: Integers, points: int) -> int:
    return min(max((points // 2 // max(len(moments), 1) - 1) // 2, 0), _MOST_REACH)


def _symbol_chart(backtest: Backtest, number: int, points: int, by_storms: bool) -> dict[str, Any]:
    track, truth = backtest.tracks[number], backtest.truths[number]
    moments = [bar for bar, _ in backtest.notices[number]]
    if by_storms and backtest.storms:
        storms = backtest.storms.truths[number]
        rule = backtest.storms.rule_marks["ratio_rule"][number].scored
        time = storms.sizes.time
        start = storms.start if storms.days else 0
        hour = storms.sizes.hour
        spans = np.array([(last - hour, last) for last in storms.storms], np.int64)
        moments += track.bars_at(time[np.append(storms.storms - hour // 2, storms.storms)]).tolist()
    else:
        time = track.time
        start = truth.start
        rule = backtest.z_marks[number].scored
        spans = np.array([(each.first, min(each.last, len(time) - 1)) for each in truth.episodes], np.int64)
        moments += [each.onset for each in truth.episodes] + backtest.event_bars(number)
        for storms in backtest.storms.truths if backtest.storms else ():
            if storms.track is track:
                moments += track.bars_at(storms.sizes.time[storms.storms]).tolist()
    kept = np.unique(np.array(moments, np.int64))
    bars = drawn_bars(track, kept, points)
    hourly = _has_next_hour(track)
    beside = (track.normal,) if hourly else (track.volatility_low, track.volatility_high)
    volatilities = [(1 if track.absolute else 100) * column[bars] for column in (_shown_volatility(track), *beside)]
    return {
        "symbol": track.symbol,
        "dated": track.dated,
        "hourly": hourly,
        "thinned": len(bars) < len(track),
        "reach": _reach(kept, points) if len(bars) < len(track) else 2 * _MOST_REACH,
        "time": _seconds(track.time[bars]),
        "price": _to_digits(track.price[bars], 7),
        "volatility": [_to_digits(column, 3) for column in volatilities],
        "scoredFrom": int(time[min(start, len(time) - 1)]) / SECOND,
        "episodes": _seconds(time[spans]),
        "rule": _seconds(time[rule]),
    }


def _has_next_hour(track: Track) -> bool:
    return bool((track.hour_volatility > 0).any())


def _shown_volatility(track: Track) -> Floats:
    return track.hour_volatility if _has_next_hour(track) else track.volatility


def _fair_share(lengths: Sequence[int], total: int) -> int:
    """Return the most points for any one series, when the shorter ones leave what they do not need to the others."""
    for taken, length in enumerate(sorted(lengths)):
        if length * (len(lengths) - taken) > total:
            return total // (len(lengths) - taken)
        total -= length
    return max(lengths)


def _seconds(times: Integers) -> Any:
    return (times / SECOND if (times % SECOND).any() else times // SECOND).tolist()


def _to_digits(values: Floats, digits: int) -> Any:
    """Round the values so that the smallest keeps that many significant digits."""
    smallest = np.abs(values[np.abs(values) > 0]).min(initial=10.0 ** (digits - 1))
    return _rounded(values, digits - 1 - math.floor(math.log10(smallest)))


def _rounded(values: Floats, places: int) -> Any:
    return (np.round(values, places) if places < 300 else values).tolist()
