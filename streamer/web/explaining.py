"""A past bar is explained from a chart's bars and the alert log."""

import math
from typing import Any

from numpy.typing import NDArray

from streamer.common.errors import InputError
from streamer.common.times import DAY, format_time, iso_time
from streamer.daemon.storage.alert_log import AlertLog, Query
from streamer.research.why.explanation import Explanation, covers
from streamer.schema.records import DetectorScore

_LONGEST_ALERT = 90 * DAY


def explain_bar(bars: NDArray[Any], series: str, at: int, stored: AlertLog) -> Explanation:
    """Only the strongest detector's share of its threshold is kept for a bar that raised nothing."""
    dated = not (bars["time"] % DAY).any()
    first, last = (format_time(int(time), dated) for time in bars["time"][[0, -1]])
    spacing = bars["time"][-1] - bars["time"][-2] if len(bars) > 1 else 1
    if not bars["time"][0] <= at < bars["time"][-1] + spacing:
        raise InputError(f"The saved bars of {series} run from {first} to {last}. For other times, replay a recording.")
    place = int(bars["time"].searchsorted(at, "right")) - 1
    bar = bars[place]
    time = int(bars["time"][place])
    symbol, _, size = series.rpartition("@") if "@" in series else (series, "", "")
    recent = list(stored.entries(Query(kind="volatility", since=time - _LONGEST_ALERT)))
    own = [entry for entry in recent if covers(entry.notice, symbol, size or None) or entry.notice.symbol == series]
    now = [entry for entry in own if iso_time(entry.notice.time) == time]
    latest = {entry.notice.id: entry.notice for entry in own if iso_time(entry.notice.time) < time}
    following = int(bars["time"][min(place + 1, len(bars) - 1)])
    withdrawals = (entry.notice for entry in own if entry.notice.status == "withdrawn")
    pressure = float(bar["pressure"])
    scores = [score for entry in now for score in entry.notice.detectors]
    return Explanation(
        symbol=series,
        time=format_time(time, dated),
        price=float(bar["price"]),
        move=float(bar["price"] / bars["price"][place - 1] - 1) if place and bars["price"].min() > 0 else math.nan,
        volatility=float(bar["hour_volatility"] if bar["hour_volatility"] >= 0 else bar["volatility"]),
        normal=float(bar["normal"]),
        pressure=pressure,
        detectors=scores or [DetectorScore("strongest", pressure, 1.0)] * (pressure > 0),
        has_budget=any(entry.notice.budget for entry in recent),
        notices=[entry.notice for entry in now],
        open_alert=next((notice for notice in reversed(latest.values()) if not notice.has_ended), None),
        silenced=any(entry.silenced for entry in now),
        bad_print=any(time < iso_time(notice.time) <= following for notice in withdrawals),
    )
