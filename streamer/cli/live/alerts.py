"""`volmon alerts` lists the notices in a state folder's alert log."""

import contextlib
import sys
import time
from typing import TYPE_CHECKING

import msgspec

from streamer.cli.flags.declaring import flag, switch
from streamer.cli.flags.desk_options import FolderFlags
from streamer.common.errors import InputError
from streamer.common.wording import counted, printable

if TYPE_CHECKING:
    from streamer.schema.desk import AlertLogEntry


def alerts(
    state: FolderFlags,
    symbol: str | None = flag("SYMBOL", "Only this symbol or pattern."),
    since: str | None = flag("WHEN", "From this long ago, as 7d, or from this time."),
    until: str | None = flag("WHEN", "Before this long ago, or this time."),
    kind: str | None = flag("KIND", "Only this kind, such as volatility."),
    as_json: bool = switch("Print one JSON notice a line.", name="json"),
) -> None:
    """List the notices kept in a state folder, oldest first, with what followed. The daemon may be running or not.

    \b
    Examples:
      volmon alerts --state-dir state --since 7d
      volmon alerts --config volmon.toml --symbol 'BTC*' --json
    """
    from streamer.daemon.storage import alert_log, database

    folder = state.folder()
    now = time.time_ns()
    if not any((folder / module.FILE_NAME).is_file() for module in (alert_log, database)):
        raise InputError(f"There is no state in {folder}.")
    first, last = (alert_log.moment(written, now) for written in (since, until))
    query = alert_log.Query(symbol=symbol, kind=kind, since=first, until=last)
    count = judged = turbulent = 0
    with contextlib.closing(alert_log.AlertLog(folder, owner=False)) as stored:
        for count, entry in enumerate(stored.entries(query), 1):  # noqa: B007
            if as_json:
                sys.stdout.buffer.write(msgspec.json.encode(alert_log.as_json(entry)) + b"\n")
            else:
                print(_line(entry))
            judged += bool(entry.followed)
            turbulent += bool(entry.followed and entry.followed.turbulent)
    if not as_json:
        record = f" Turbulence followed {turbulent:,} of the {counted(judged, 'alert')} judged so far." * bool(judged)
        case = " Case matters in a symbol." * bool(not count and symbol and symbol != symbol.upper())
        print(f"{counted(count, 'notice')}.{record}{case}")


def _line(entry: "AlertLogEntry") -> str:
    notice, followed = entry.notice, entry.followed
    marks = " [silenced]" * entry.silenced
    marks += f" [then {followed.times_normal:g} times normal for {followed.span}]" if followed else ""
    severity = "" if notice.has_ended else notice.severity
    return printable(f"{notice.shown_time}  {notice.status.upper():<9}  {severity:<8}  {notice.message}{marks}")
