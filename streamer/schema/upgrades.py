"""Each function takes one version of a format to the next, as plain data. None may use today's schemas.

`formats.py` chains them. The keys that they read are those that older releases wrote, which need not exist today.
"""

import math
import struct
from typing import Any

from filters.types import State

_ROW_1 = (
    *("time", "dated", "symbol", "price", "log_return", "volatility", "volatility_low", "volatility_high"),
    *("next_variance", "value_at_risk", "expected_shortfall", "log_score", "pit", "sample_size", "turbulence"),
    *("pressure", "firing", "bars", "move", "history"),
)


def symbol_into_stages(old: State) -> State:
    """Take a symbol's state from version 1 to 2, which has a list of series, each with a state for each stage."""
    tracker = old["tracker"]
    alerts, model = tracker["alerter"], tracker["model"]
    row = tracker["row"] and dict(zip(_ROW_1, tracker["row"], strict=True))

    def of_model(saved: State, alert_id: str | None) -> State:
        alert = {"id": alert_id, "severity": alerts["severity"]}
        return {
            "model": {"step": model["step"], "filter": saved["filter"], "forecast": saved["forecast"]},
            "detection": {"watch": saved["watch"], "alert": alert, "volatility": saved["volatility"]},
        }

    runs = {"data": alerts["prices"], "range": alerts["ranges"], "feed": alerts["gaps"]}
    incidents = {topic: run | {"alert": {"id": run["id"]}} for topic, run in runs.items()}
    stages = {"cleaning": _tagged_cleaner(tracker["cleaner"]), "data_alerts": {"incidents": incidents}}
    before = tracker["before_suspect"]
    series = {
        "settings": old["settings"],
        "ticks": old["ticks"],
        "bars": tracker["bars"],
        "row": row,
        "stages": stages | (of_model(model, alerts["id"]) if model else {}),
        "snapshots": of_model(before, before["alert"]) if before else {},
    }
    return {"series": [series]}


def _tagged_cleaner(cleaner: State) -> State:
    """Name the kind of the cleaner's clock, and turn its tuple for a suspect price, `doubt`, into named fields."""
    if timeline := cleaner["timeline"]:
        timeline["type"] = "intraday" if "hours" in timeline else "closes" if "weekends" in timeline else "trades"
        if hours := timeline.get("hours"):
            hours["type"] = "calendar" if "lead" in hours else "learned"
    if doubt := cleaner.pop("doubt"):
        start, jump, sigma, filtered, (_, time, _, price, *_, dated, history) = doubt
        bar = {"time": time, "price": price, "dated": dated, "history": history}
        cleaner["suspect"] = {"start": start, "jump": jump, "sigma": sigma, "filtered": filtered, **bar}
    return cleaner


def symbol_with_outlook(old: State) -> State:
    """Take a symbol's state to version 3, whose intraday forecast warms up from the returns that detectors kept."""
    for series in old["series"]:
        series["ticks"]["look"] = bytes(48)  # an empty record of the latest look inside a bar
        for stages in series["stages"], series["snapshots"]:
            if detection := stages.get("detection"):
                watch = detection.pop("watch")
                recent, episode = watch["past"], watch["episode"]
                squares, count = recent["_squares"], recent["_bars"]
                # This unrolls the ring buffer of squared returns, oldest first.
                kept = [squares[bar % len(squares)] for bar in range(max(count - len(squares), 0), count)]
                typical = math.exp(recent["_typical_log_variance"]) if recent["_lull"] else 0.0
                stages["outlook"] = {"kept_squares": kept, "kept_variance": typical}
                detection["detectors"] = {"watch": watch}
                detection["reference"] = episode["peak"] if episode else detection["volatility"]
                detection["in_history"] = bool(series["row"] and series["row"]["history"])
    return old


def symbol_maybe_as_block(old: State) -> State:
    """Take a symbol's state to version 4, which may also be one block. The model `auto` upgrades its own state."""
    return old


def groups_with_named_fields(old: State) -> State:
    """Take the groups' state to version 2, which names the counts, and holds the market's alert like any other."""
    for group in old["groups"].values():
        gatherer = group["gatherer"]
        alert = group.pop("triage")
        gatherer.update(zip(("late", "time", "closed", "spacing", "bars"), gatherer.pop("counts"), strict=True))
        gatherer["open"] = {bar[1]: bar for bar in gatherer["open"]}
        group["market_alert"] = alert | {"alert": {"id": alert["id"], "severity": alert["severity"]}}
    return old


def page_with_normal(old: State) -> State:
    """Take the page's state to version 2, which ends each packed bar with the next hour's volatility and normal."""
    size = struct.calcsize("<qd5f?")
    unknown = struct.pack("<2f", math.nan, math.nan)
    for series, trail in old["trails"].items():
        if len(trail) % size:
            raise ValueError("it is in another format")
        old["trails"][series] = b"".join(trail[at : at + size] + unknown for at in range(0, len(trail), size))
    return old


def state_folder_with_records(connection: Any) -> Any:
    """Take a state folder to version 2, whose new table keeps silences, and who was told of each open alert."""
    connection.execute("CREATE TABLE records (ledger TEXT, key TEXT, value BLOB NOT NULL, PRIMARY KEY (ledger, key))")
    connection.execute("CREATE INDEX set_aside_by_name ON set_aside (name)")
    return connection


def partition_with_records(old: State) -> State:
    """Take a cluster's checkpoint to version 2, which has the same records as a state folder."""
    return old | {"records": []}
