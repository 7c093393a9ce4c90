"""This module upgrades a symbol's state from version 4 (Python objects or one fixed block) to version 5 (records)."""

import ast
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from filters.types import State

_DAY_ROWS = ("factors", "sums", "counts", "today_sums", "today_counts", "activity")
_MEASURES = ("storm", "surge", "swing")
_BANK_SIZE = 36  # A bank of the model `auto` had this many members.
_BANK_BYTES = 4608
_KEPT_RETURNS = 766
_KEPT_POINTS = 64


def symbol_as_records(old: State) -> State:
    """Version 5 names every number as the stage's record does."""
    return {"series": [_series(_from_block(each) if each.get("packed") else each) for each in old["series"]]}


def _series(old: State) -> State:
    stages = old["stages"]
    row = old["row"]
    cleaner = stages.get("cleaning") or {}
    timeline = cleaner.get("timeline")
    now = _learners(stages, timeline)
    plain, objects = now["plain"], now["objects"]
    plain["series"] = {name: cleaner[name] for name in ("price", "time", "longest") if name in cleaner} | {
        "bars": old["bars"],
        "level": cleaner.get("log_price"),
        "row": row,
        "dated": bool(row and row["dated"]),
        "has_row": bool(row),
        "has_return": bool(timeline and old["bars"]),
    }
    if row and row.get("shapes"):
        plain["series/next"] = [*row["shapes"][0], row["value_at_risk"], row["expected_shortfall"]]
    suspect = cleaner.get("suspect")
    plain["screening"] = plain["ranges"] = cleaner
    plain["cleaning"] = cleaner | {"suspect": suspect and suspect | {"is_pending": True}}
    if timeline:
        plain |= _clock(timeline, cleaner["length"])
    if runs := stages.get("data_alerts", {}).get("incidents"):
        ordered = (runs[topic] for topic in ("data", "range", "feed"))
        plain["data_alerts"] = {"runs": [run | {"is_open": bool(run["alert"]["id"])} for run in ordered]}
        objects["data_alerts"] = {topic: run["alert"] for topic, run in runs.items()}
    if kept := stages.get("returns"):
        kinds = {"periods": "<i8", "moves": "<f4", "surprises": "<f4", "undoes": "?"}
        columns = {name: np.frombuffer(kept[name], kind)[-_KEPT_RETURNS:] for name, kind in kinds.items()}
        padded = {name: np.pad(column, (0, _KEPT_RETURNS - len(column))) for name, column in columns.items()}
        plain["returns"] = {"count": len(columns["periods"]), "kept": padded}
    return {
        "settings": old["settings"],
        "bar": row and row.get("bar"),
        "ticks": old["ticks"],
        "length": cleaner["length"] if timeline else None,
        "now": now,
        "snapshot": _learners(old["snapshots"], timeline) if old["snapshots"] else None,
        "waiting": old.get("waiting"),
    }


def _clock(old: State, length: int) -> State:
    pace = old | {"length": length}
    if old["type"] != "intraday":
        return {"clock": old | {"pace": pace}}
    hours, pattern = old["hours"], old["pattern"]
    rows = pattern | {"activity": hours.get("activity", np.zeros_like(pattern["factors"]))}
    clock = old | pattern | {"hours": hours | {"pace": pace | {"day_length": hours["day_length"]}}}
    return {"clock": clock, "clock/day": np.array([rows[name] for name in _DAY_ROWS]), "clock/traded": old["traded"]}


def _learners(old: State, timeline: State | None) -> State:
    """Return the stages that a snapshot has too."""
    plain: State = {}
    objects: State = {}
    if model := old.get("model"):
        plain["model"], objects["model"] = {key: model[key] for key in ("step", "forecast")}, model["filter"]
    if implied := old.get("implied"):
        plain["implied"] = implied
    if news := old.get("news"):
        keyed = [
            each | {"key": zlib.crc32(each["name"].encode(errors="surrogatepass")) + 1} for each in news["reactions"]
        ]
        plain["news"] = {"seen": news["seen"], "reactions": {"open": keyed}}
        plain |= {
            f"news/{sort or 'unnamed'}": {"days": days, "count": count} for sort, (days, count) in news["sizes"].items()
        }
    if path := old.get("path"):
        plain["path"] = path | {"count": len(path["points"][-_KEPT_POINTS:]), "points": path["points"][-_KEPT_POINTS:]}
    outlook = old.get("outlook") or {}
    if timeline and timeline["type"] == "intraday":
        numbers = outlook.get("forecaster")
        forecaster = None if numbers is None else _plain(numbers.view(_block_type()["forecaster"])[0])
        plain["outlook"] = outlook | {"forecaster": forecaster}
    else:
        plain["normal"] = outlook | {"dynamics": old.get("risk")}
    if detection := old.get("detection"):
        plain["alert"], objects["alert"] = detection, detection["alert"]
        _add_detectors(detection["detectors"], plain, objects)
    return {"plain": plain, "objects": objects}


def _add_detectors(old: State, plain: State, objects: State) -> None:
    from detectors.watch import upgraded_watch

    plain["multiples"] = old.get("multiple")
    plain["implied_gap"] = {"passed": old.get("gap")}
    plain |= {f"moves/{rule['size']!r} {rule['direction']} {rule['span']}": rule for rule in old.get("moves", ())}
    if old.get("watch"):
        watch = upgraded_watch(old["watch"])
        plain["watch"] = {"told_early": old.get("told_early"), "watch": watch["state"]}
        objects["watch"] = watch["detectors"]
        plain |= {f"watch/{key}": strength for key, strength in watch["strengths"].items()}
    if storms := old.get("storms"):
        names = "clock", "today", "coarseness", "fooled_at", "told_at", "told_size", "peak_size", "told_critical"
        plain["storms"] = storms | dict(zip(names, [*storms["time"], *storms["told"]], strict=True))
        plain["storms"] |= {"tokens": storms["saved"], "hour_peaks": _peaks(storms["hour_peaks"])}
        plain |= {f"storms/{name}": {"peaks": _peaks(peaks)} for name, peaks in storms["peaks"].items()}


def _peaks(peaks: list[float]) -> State:
    return {"days": peaks[:-1], "today": peaks[-1]}


def _from_block(old: State) -> State:
    """Return a series that was stored as one block, as it would have been stored by the stages."""
    block, stages = _read_block(old["packed"])
    snapshots = _read_block(old["packed_copy"])[1] if old.get("packed_copy") else {}
    row = block["row"] if block["bars"] else None
    return old | {"bars": block["bars"], "row": row, "stages": old["stages"] | stages, "snapshots": snapshots}


def _read_block(stored: bytes) -> tuple[State, State]:
    """A block was a record, then six rows of floats and one of flags for each slot of the day, then the model."""
    kind = _block_type()
    old = _plain(np.frombuffer(stored, kind, 1)[0])
    cleaning = old["cleaner"] | {"filler": old["filler"]}
    slots = old["slots"]
    if not old["bars"]:
        return old, {"cleaning": cleaning}
    day = np.frombuffer(stored, "<f4", len(_DAY_ROWS) * slots, kind.itemsize).reshape(-1, slots)
    traded = np.frombuffer(stored, "?", slots, kind.itemsize + day.nbytes)
    numbers = np.frombuffer(stored, "<f8", offset=kind.itemsize + day.nbytes + (slots + 7) // 8 * 8)
    unjoined = (1 + old["has_twins"] - int(numbers[1]) // _BANK_SIZE) * _BANK_BYTES // 8
    rows = dict(zip(_DAY_ROWS, day, strict=True))
    hours = old["hours"] | {
        "weekends": old["weekends"],
        "closures": list(old["closures"]),
        "activity": rows["activity"],
    }
    spacing = {"length": cleaning["length"], "gaps": old["spacing"], "young": False}
    pattern = rows | {name: old[name] for name in ("gaps", "gap_days", "today_gaps")} | {"days": old["pattern_days"]}
    cleaning |= {
        "timeline": old["timeline"] | {"type": "intraday", "hours": hours, "pattern": pattern, "traded": traded},
        "wide_bars": old["wide_bars"],
        "spacing": spacing if old["has_spacing"] else None,
        "suspect": old["suspect"] if old["suspect"]["filtered"] else None,
    }
    model = {"model": "auto", "version": 3, "numbers": numbers[: len(numbers) - unjoined].copy()}
    points = old["points"]
    oldest = old["oldest_point"]
    storms = old["storms"]
    alert = old["alert"]
    peaks = [[*days, today] for days, today in zip(old["peaks"], storms["peaks_today"], strict=True)]
    storms |= {
        "peaks": dict(zip(_MEASURES, peaks, strict=False)),
        "hour_peaks": peaks[-1],
        "time": [storms[name] for name in ("clock", "today", "coarseness", "fooled_at")],
        "told": [storms[name] for name in ("told_at", "told_size", "peak_size", "told_critical")],
    }
    severity = "critical" if alert["critical"] else "warning"
    return old, {
        "cleaning": cleaning,
        "model": {"step": old["model_step"], "forecast": old["forecast"], "filter": model},
        "path": {"points": points[oldest:] + points[:oldest], "latest": old["latest"], "looked": old["looked"]},
        "outlook": {
            "forecaster": np.frombuffer(np.frombuffer(stored, kind, 1)["forecaster"].tobytes()),
            "highs": {"first": old["highs_since"], "settled": old["settled_highs"], "fresh": old["fresh_highs"]},
            "latest": old["outlook"] if old["outlook"][0] > 0 else None,
        },
        "detection": alert
        | {
            "detectors": {"storms": storms},
            "alert": {"id": alert["id"].decode() or None, "severity": severity, "escalations": alert["escalations"]},
            "volatility": old["row"]["volatility"],
        },
    }


def _plain(record: Any) -> Any:
    from filters.kernels.plain import as_plain

    return as_plain(np.asarray(record))


@cache
def _block_type() -> np.dtype[Any]:
    return np.lib.format.descr_to_dtype(ast.literal_eval(Path(__file__).with_name("version_4_block.txt").read_text()))
