"""`volmon ack` acknowledges the open alerts of a running daemon."""

from typing import Annotated
from urllib.parse import quote

from typer import Argument

from streamer.cli.flags.declaring import flag, switch
from streamer.cli.flags.desk_options import DaemonAddress
from streamer.common.errors import InputError
from streamer.common.globs import matches
from streamer.common.wording import printable


def ack(
    daemon: DaemonAddress,
    alert: Annotated[str, Argument(metavar="ALERT", help="An open alert's id, or its symbol, or a pattern.")],
    comment: str = flag("TEXT", "A note for the others on the desk.", default=""),
    undo: bool = switch("Take the acknowledgement back."),
) -> None:
    """Acknowledge open alerts. Chat says no more of one, unless a warning turns critical.

    \b
    Examples:
      volmon ack SOL-USD --comment "hedged"
      volmon ack '*'
    """
    client = daemon.client()
    open_alerts = client.ask("GET", "status")["open_alerts"]
    notices = [each["notice"] for each in open_alerts if each["acknowledged"] or not undo]
    if not (chosen := [notice for notice in notices if notice["id"] == alert or matches(alert, notice["symbol"])]):
        raise InputError(f"No {'acknowledged' if undo else 'open'} alert matches {alert!r}: volmon status lists them.")
    for notice in chosen:
        if undo:
            client.ask("DELETE", f"acknowledgements/{quote(notice['id'], safe='')}")
        else:
            client.ask("POST", "acknowledgements", {"id": notice["id"], "comment": comment})
        print(printable(f"{'No longer acknowledged' if undo else 'Acknowledged'}: {notice['message']}"))
