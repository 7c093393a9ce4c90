"""`volmon status` shows how a running daemon is doing."""

from typing import Any

from streamer.cli.flags.desk_options import AS_JSON, DaemonAddress
from streamer.cli.live.silence import silence_rows
from streamer.cli.printing import print_json, print_section
from streamer.common.wording import price_text, size_text

_MOST_ALERTS = 20


def status(daemon: DaemonAddress, as_json: bool = AS_JSON) -> None:
    """Show a running daemon's feeds, sinks, wildest symbols, open alerts and silences.

    \b
    Examples:
      volmon status
      volmon status --config volmon.toml --json
    """
    now = daemon.client().ask("GET", "status")
    if as_json:
        return print_json(now)
    counts = ", ".join(f"{count:,} {state}" for state, count in now["counts"].items() if count) or "none yet"
    print(f"The daemon is {'not ready: ' + now['not_ready'] if now['not_ready'] else 'ready'}. Symbols: {counts}.")
    print_section("Feeds", list(map(_feed_row, now["feeds"])))
    print_section("Sinks", list(map(_sink_row, now["sinks"])))
    print_section("Wildest", list(map(_symbol_row, now["wildest"])))
    alerts = now["open_alerts"]
    heading = "Open alerts" + f" (the last {_MOST_ALERTS} of {len(alerts):,})" * (len(alerts) > _MOST_ALERTS)
    print_section(heading, list(map(_alert_row, alerts[-_MOST_ALERTS:])))
    print_section("Silences", silence_rows(now["silences"]))
    return print_section("Faults", [(fault,) for fault in now["faults"]])


def _feed_row(feed: dict[str, Any]) -> tuple[str, ...]:
    counts = f"{feed['ticks']:,} ticks" + f", {feed['discarded']:,} discarded" * bool(feed["discarded"])
    return feed["name"], feed["state"], counts, feed["detail"]


def _sink_row(sink: dict[str, Any]) -> tuple[str, ...]:
    counts = (f"{sink[name]:,} {name}" for name in ("delivered", "waiting", "dropped"))
    return sink["name"], "failing" if sink["fault"] else "working", *counts


def _symbol_row(row: dict[str, Any]) -> tuple[str, ...]:
    wildness = f"{row['times_normal']:.1f} times normal"
    volatility = size_text(row["volatility"], row.get("absolute", False))
    return row["symbol"], price_text(row["price"]), wildness, f"{volatility} a year"


def _alert_row(alert: dict[str, Any]) -> tuple[str, ...]:
    notice = alert["notice"]
    state = notice["severity"] + ", acknowledged" * bool(alert["acknowledged"])
    peak = f" Its peak was at {notice['peak']}" if notice.get("peak") else ""
    return notice["id"], notice.get("day") or notice["time"], state, notice["message"] + peak
