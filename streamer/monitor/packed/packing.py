"""From the states that the stages save to one block, and back."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from detectors.storms.measures import DEFAULTS
from detectors.storms.watch import StormWatch
from filters.auto import model as auto
from filters.auto.members import BANK
from filters.types import State
from streamer.common.times import DAY
from streamer.market import pattern
from streamer.market.grid import Grid
from streamer.market.intraday import Intraday
from streamer.schema import packed
from streamer.schema.market import CleanerState, IntradayState, LearnedHoursState
from streamer.schema.packed import BANK_BYTES, DAY_ROWS, DAY_ROWS_AT, MODEL_BYTES, SERIES, model_at, traded_at
from streamer.schema.records import Row
from streamer.schema.rows import SeriesName, as_record, row_of
from streamer.schema.symbol import DetectionState, OutlookState, PathState, SeriesState

Block: TypeAlias = NDArray[np.uint8]

STAGES = ("cleaning", "model", "path", "outlook", "detection")  # whose states a block holds
NOT_DUE = 2**62

_LISTS = [name for name in SERIES.names or () if SERIES[name].base.names == ("count", "items")]


class DoesNotFitError(Exception):
    """A list is longer than a block has room for."""


def series_of(block: Block) -> Any:
    """Its `SERIES` record, as a view."""
    return np.ndarray((), SERIES, block)[()]


def new_block(grid: Grid) -> Block:
    """Of a series whose bars are built, before it has had any."""
    block = _with_timeline(Intraday(grid.bar, grid.zone, grid.calendar, None).state, grid.bar, grid, has_twins=False)
    series = series_of(block)
    series["forecast"], series["outlook"], series["alert"]["reference"] = math.nan, math.nan, math.nan
    _pack_cleaner(series, CleanerState())
    _pack_storms(series, StormWatch().save())
    return block


def pack_first_price(block: Block, cleaner: CleanerState) -> None:
    """Into a new block."""
    _pack_cleaner(series_of(block), cleaner)


def pack(grid: Grid, stages: Mapping[str, Any], bars: int, row: Row) -> Block:
    """`stages` are in their schemas, and of a series with no suspect price."""
    cleaner, model = stages["cleaning"], stages["model"]
    numbers = model.filter["numbers"].view(np.uint8)
    block = _with_timeline(cleaner.timeline, cleaner.length, grid, has_twins=len(numbers) > MODEL_BYTES)
    series = series_of(block)
    block[model_at(int(series["slots"])) :][: len(numbers)] = numbers
    series["bars"], series["model_step"], series["forecast"] = bars, model.step, model.forecast
    series["row"] = as_record(row)
    _pack_cleaner(series, cleaner)
    _pack_path(series, stages["path"])
    _pack_outlook(series, stages["outlook"])
    _pack_detection(series, stages["detection"])
    return block


def has_room(series: Any) -> bool:
    """Whether its lists can take all that one bar may add."""
    return packed.has_room(*(int(series[name]["count"]) for name in ("fresh_highs", "settled_highs", "today_gaps")))


def with_twins(block: Block) -> Block:
    """A copy with room for the members that look inside bars."""
    larger = np.zeros(len(block) + BANK_BYTES, np.uint8)
    larger[: len(block)] = block
    series_of(larger)["has_twins"] = True
    return larger


def checked(stored: memoryview) -> Block:
    """A block from stored bytes. The compiled step trusts its sizes and counts, so wrong ones are a ValueError."""
    block = np.frombuffer(stored, np.uint8).copy()
    if len(block) > DAY_ROWS_AT and 0 < (length := int((series := series_of(block))["length"])) < DAY:
        slots, banks, forecaster = pattern.slots_for(length), 1 + bool(series["has_twins"]), series["forecaster"]
        if (
            (series["slots"], len(block)) == (slots, model_at(slots) + MODEL_BYTES + (banks - 1) * BANK_BYTES)
            and all(0 <= each["count"] <= len(each["items"]) for name in _LISTS for each in _lists(series, name))
            and set(series["today_gaps"]["items"]["kind"].tolist()) <= {pattern.BREAK, pattern.NIGHT}
            and -1 <= series["timeline"]["slot"] < slots
            and series["hours"]["day_length"] > 0
            and _model_numbers(block)[1] in range(0, banks * BANK + 1, BANK)
            and forecaster["weekday"] in range(7)
            and all(0 <= count < NOT_DUE for count in (forecaster["minute_count"], forecaster["day_count"]))
            and series["oldest_point"] >= 0
        ):
            return block
    raise ValueError("its packed state is damaged")


def unpack(block: Block) -> dict[str, State]:
    """The states of `STAGES`, as the plain data that a checkpoint holds."""
    series = series_of(block)
    cleaning = _fields(series["cleaner"]) | {"filler": _fields(series["filler"])}
    if not series["bars"]:
        return {"cleaning": cleaning}
    cleaning |= {"timeline": _unpack_timeline(block), "wide_bars": _items(series["wide_bars"])}
    if series["has_spacing"]:
        cleaning["spacing"] = {"length": cleaning["length"], "gaps": _items(series["spacing"]), "young": False}
    if series["suspect"]["filtered"]:
        cleaning["suspect"] = _fields(series["suspect"])
    return {"cleaning": cleaning, **unpack_learners(block)}


def unpack_learners(block: Block) -> dict[str, State]:
    """Those of them that are rewound after a bad print."""
    series, numbers = series_of(block), _model_numbers(block)
    unjoined = (1 + int(series["has_twins"]) - int(numbers[1]) // BANK) * BANK_BYTES // 8
    saved = {"model": "auto", "version": auto.VERSION, "numbers": numbers[: len(numbers) - unjoined].copy()}
    looked = series["looked"].tolist() if series["is_looked"] else None
    return {
        "model": {"step": float(series["model_step"]), "filter": saved, "forecast": float(series["forecast"])},
        "path": {"points": unpack_points(series), "latest": series["latest"].item(), "looked": looked},
        "outlook": _unpack_outlook(series),
        "detection": _unpack_detection(series),
    }


def in_stages(state: SeriesState, name: SeriesName) -> SeriesState:
    """The same checkpoint with nothing packed."""
    if state.packed is None:
        return state
    block, snapshots = checked(state.packed), unpack_learners(checked(state.packed_copy)) if state.packed_copy else {}
    series = series_of(block)
    row = row_of(series["row"], name) if series["bars"] else None
    return SeriesState(state.settings, state.ticks, int(series["bars"]), row, state.stages | unpack(block), snapshots)


def unpack_highs(series: Any) -> State:
    fresh, settled = _items(series["fresh_highs"]), _items(series["settled_highs"])
    return {"first": int(series["highs_since"]) if fresh else None, "settled": settled, "fresh": fresh}


def unpack_points(series: Any) -> list[tuple[float, float, int]]:
    points, oldest = _items(series["points"]), int(series["oldest_point"])
    return points[oldest:] + points[:oldest]


def unpack_alert(alert: Any) -> State:
    severity = "critical" if alert["critical"] else "warning"
    return {"id": alert["id"].decode() or None, "severity": severity, "escalations": int(alert["escalations"])}


def pack_alert(alert: Any, state: Any) -> None:
    if len(identity := (state.id or "").encode()) > alert.dtype["id"].itemsize:
        raise DoesNotFitError
    alert["id"], alert["is_open"], alert["escalations"] = identity, bool(identity), state.escalations
    alert["critical"] = state.severity == "critical"


def _with_timeline(timeline: IntradayState, length: int, grid: Grid, *, has_twins: bool) -> Block:
    slots, learned, hours = len(timeline.traded), timeline.pattern, timeline.hours
    block = np.zeros(model_at(slots) + MODEL_BYTES + has_twins * BANK_BYTES, np.uint8)
    series, day = series_of(block), _day_rows(block, slots)
    series["length"], series["slots"], series["due"], series["has_twins"] = length, slots, NOT_DUE, has_twins
    series["has_calendar"], series["has_spacing"] = grid.calendar is not None, not grid.bar
    series["gaps"], series["gap_days"], series["pattern_days"] = learned.gaps, learned.gap_days, learned.days
    _set(series["timeline"], timeline)
    _set(series["hours"], hours)
    _put(series["today_gaps"], learned.today_gaps)
    day[: packed.ACTIVITY] = [getattr(learned, name) for name in DAY_ROWS[: packed.ACTIVITY]]
    block[traded_at(slots) :][:slots] = timeline.traded
    pattern.integrate(learned.factors, series["summed"])
    if isinstance(hours, LearnedHoursState):
        day[packed.ACTIVITY] = hours.activity
        _set(series["weekends"], hours.weekends)
        _put(series["closures"], hours.closures)
    else:
        series["weekends"]["share"] = bool(grid.calendar and grid.calendar.every_day)
    return block


def _unpack_timeline(block: Block) -> State:
    series = series_of(block)
    slots = int(series["slots"])
    day = dict(zip(DAY_ROWS, map(np.copy, _day_rows(block, slots)), strict=True))
    hours = _fields(series["hours"]) | {"type": "calendar" if series["has_calendar"] else "learned"}
    hours |= {"weekends": _fields(series["weekends"]), "activity": day.pop("activity")}
    learned = day | {"gaps": series["gaps"].tolist(), "gap_days": series["gap_days"].tolist()}
    return _fields(series["timeline"]) | {
        "type": "intraday",
        "hours": hours | {"closures": _items(series["closures"])},
        "pattern": learned | {"days": int(series["pattern_days"]), "today_gaps": _items(series["today_gaps"])},
        "traded": block[traded_at(slots) :][:slots].astype(np.bool_),
    }


def _pack_cleaner(series: Any, cleaner: CleanerState) -> None:
    _set(series["cleaner"], cleaner)
    _set(series["filler"], cleaner.filler)
    _put(series["spacing"], cleaner.spacing.gaps)
    _put(series["wide_bars"], cleaner.wide_bars)


def _pack_path(series: Any, path: PathState) -> None:
    if path.latest is None:
        raise DoesNotFitError
    _put(series["points"], path.points)
    series["latest"], series["looked"], series["is_looked"] = path.latest, path.looked or 0, bool(path.looked)


def _pack_outlook(series: Any, outlook: OutlookState) -> None:
    assert outlook.forecaster is not None and outlook.highs is not None
    series["forecaster"] = outlook.forecaster.view(SERIES["forecaster"])[0]
    series["outlook"], series["highs_since"] = outlook.latest or math.nan, outlook.highs["first"] or 0
    _put(series["fresh_highs"], outlook.highs["fresh"])
    _put(series["settled_highs"], outlook.highs["settled"])


def _unpack_outlook(series: Any) -> State:
    latest = series["outlook"].tolist()
    forecaster = np.frombuffer(series["forecaster"].tobytes()).copy()
    return {"forecaster": forecaster, "highs": unpack_highs(series), "latest": latest if latest[0] > 0 else None}


def _pack_detection(series: Any, detection: DetectionState) -> None:
    assert detection.detectors.storms is not None
    series["alert"]["reference"], series["alert"]["in_history"] = detection.reference, detection.in_history
    pack_alert(series["alert"], detection.alert)
    _pack_storms(series, detection.detectors.storms)


_TIME, _TOLD = ("clock", "today", "coarseness", "fooled_at"), ("told_at", "told_size", "peak_size", "told_critical")
_PLAIN = ("saved", "firing", "pressure", "budget")


def _pack_storms(series: Any, saved: State) -> None:
    storms, watch = series["storms"], StormWatch()
    watch.restore(saved)
    values = (*saved["time"], *saved["told"], *(saved[name] for name in _PLAIN))
    for name, value in zip((*_TIME, *_TOLD, *_PLAIN), values, strict=True):
        storms[name] = value
    for name, by_measure in ("scores", saved["scores"]), ("usual", watch.usual), ("thresholds", watch.thresholds):
        storms[name] = [by_measure.get(measure, 0.0) for measure in DEFAULTS]
    storms["has_scores"] = bool(saved["scores"])
    for row, (*days, today) in enumerate((*(saved["peaks"][name] for name in DEFAULTS), saved["hour_peaks"])):
        _put(series["peaks"][row], days)
        storms["peaks_today"][row] = today


def _unpack_detection(series: Any) -> State:
    storms, alert = _fields(series["storms"]), series["alert"]
    peaks = [
        [*_items(days), today] for days, today in zip(series["peaks"], storms["peaks_today"].tolist(), strict=True)
    ]
    saved = {name: storms[name] for name in _PLAIN} | {
        "peaks": dict(zip(DEFAULTS, peaks, strict=False)),
        "hour_peaks": peaks[-1],
        "scores": dict(zip(DEFAULTS, storms["scores"].tolist(), strict=True)) if storms["has_scores"] else {},
        "time": [storms[name] for name in _TIME],
        "told": [storms[name] for name in _TOLD],
    }
    return {
        "detectors": {"storms": saved},
        "alert": unpack_alert(alert),
        "volatility": float(series["row"]["volatility"]),
        "reference": float(alert["reference"]),
        "in_history": bool(alert["in_history"]),
    }


def _day_rows(block: Block, slots: int) -> NDArray[np.float32]:
    return np.ndarray((len(DAY_ROWS), slots), np.float32, block, DAY_ROWS_AT)


def _model_numbers(block: Block) -> NDArray[np.float64]:
    """The second is the count of members."""
    return block[model_at(int(series_of(block)["slots"])) :].view(np.float64)


def _set(record: Any, state: object) -> None:
    """Copy the fields that both have."""
    for name in record.dtype.names:
        record[name] = getattr(state, name, 0)


def _fields(record: Any) -> State:
    return dict(zip(record.dtype.names, record.item(), strict=True))


def _put(kept: Any, items: Sequence[Any]) -> None:
    if len(items) > len(kept["items"]):
        raise DoesNotFitError
    if items:
        kept["count"], kept["items"][: len(items)] = len(items), items


def _items(kept: Any) -> list[Any]:
    items: list[Any] = kept["items"][: kept["count"]].tolist()
    return items


def _lists(series: Any, name: str) -> Any:
    return series[name] if SERIES[name].shape else [series[name]]
