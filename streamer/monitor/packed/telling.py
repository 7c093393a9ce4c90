"""From a run that has halted with a finding to its notice, in the words that the stages use."""

import math
from typing import Any

import msgspec

from detectors.highs import Highs
from detectors.move_rule import PricePoint
from detectors.notice import Reading
from detectors.storms.measures import DEFAULTS
from filters.intraday.outlook import Outlook
from streamer.market.bars import Bar
from streamer.market.cleaner import Move
from streamer.monitor import notices
from streamer.monitor.alerts import AlertLifeCycle
from streamer.monitor.detecting import Finding
from streamer.monitor.packed import packing
from streamer.monitor.packed.records import FIRES
from streamer.monitor.series import Conditions, Leg, Series, Step
from streamer.monitor.stages.outlook import SETTLING
from streamer.schema.records import Alert, AlertState
from streamer.schema.rows import row_of


def tell(series: Series, block: packing.Block, bar: Bar, run: Any) -> list[Alert]:
    """Fire, escalate or resolve the series' alert. `bar` is the one that the run last took."""
    record = packing.series_of(block)
    state = msgspec.convert(packing.unpack_alert(record["alert"]), AlertState)
    alert = AlertLifeCycle(series.symbol, "volatility", state, bar=series.bar)
    packing.pack_alert(record["alert"], state)  # as it was, in case the notice fails
    step, held = _step(series, record, bar, run), notices.Held(alert, None, float(run["reference"]))
    if run["halt"] == FIRES:
        scores = zip((*DEFAULTS, "record"), run["scores"].tolist(), run["thresholds"].tolist(), strict=True)
        readings = tuple(Reading(*each) for each in scores if each[2])
        told = [notices.announce(step, Finding("critical" if run["critical"] else "warning", readings), held)]
    else:
        told = notices.resolve(step, held)
    packing.pack_alert(record["alert"], state)
    return told


def _step(series: Series, record: Any, bar: Bar, run: Any) -> Step:
    """With what a notice reads of it."""
    series.bar_length, guess = int(record["length"]), series.guesses_splits()
    may_split = bool(run["between_sessions"]) if guess is None else guess
    move = Move(float(run["log_return"]), sigma=float(run["sigma"]), may_split=may_split)
    start, end = PricePoint(*run["start"].item()), PricePoint(*record["latest"].item())
    points = list(map(PricePoint._make, packing.unpack_points(record)))
    leg = Leg(math.nan, float(run["hours"]), math.nan, float(run["gap"]), math.nan, start, end, points)
    step = Step(series, bar, move, row=row_of(record["row"], series.name), leg=leg)
    if run["has_outlook"]:
        figures = float(run["volatility"]), float(run["normal"]), float(run["level"])
        step.conditions = Conditions(*figures, Highs(SETTLING, packing.unpack_highs(record)))
        step.outlook = Outlook(*record["outlook"].tolist())
    return step
