"""`volmon silence` starts, lists and ends the silences of a running daemon."""

import logging
from typing import Annotated, Any
from urllib.parse import quote

from typer import Argument

from streamer.cli.flags.declaring import flag, switch
from streamer.cli.flags.desk_options import AS_JSON, DaemonAddress
from streamer.cli.printing import print_json, print_section
from streamer.common.errors import InputError
from streamer.common.wording import printable

log = logging.getLogger(__name__)


def silence(
    daemon: DaemonAddress,
    symbol: Annotated[str | None, Argument(metavar="SYMBOL", help="A symbol, group or feed, or a pattern.")] = None,
    length: str | None = flag("LENGTH", "How long: 30m, 2h, 7d.", name="for"),
    comment: str = flag("TEXT", "Why, for the others on the desk.", default=""),
    show: bool = switch("List the silences in force. It is the default.", name="list"),
    undo: str | None = flag("ID", "End the silence with this id or pattern."),
    as_json: bool = AS_JSON,
) -> None:
    """Keep a symbol's alerts from every sink of a running daemon for a while. They are still recorded.

    \b
    Examples:
      volmon silence 'DOGE*' --for 2h
      volmon silence --list
      volmon silence --undo 'DOGE*'
    """
    if (symbol is None) != (length is None):
        raise InputError("A silence needs a symbol and a length, as in: volmon silence 'DOGE*' --for 2h.")
    if (symbol is not None) + show + (undo is not None) > 1:
        raise InputError("Give only one of a symbol, --list and --undo.")
    client = daemon.client()
    if symbol is not None:
        heading = "Silenced"
        answer = client.ask("POST", "silences", {"symbol": symbol, "for": length, "comment": comment})
    elif undo is not None:
        heading = "Ended"
        answer = client.ask("DELETE", f"silences/{quote(undo, safe='')}")
    else:
        heading = "Silences"
        answer = client.ask("GET", "silences")
    if as_json:
        print_json(answer)
    elif answer:
        print_section(heading, silence_rows(answer if isinstance(answer, list) else [answer]))
    else:
        print("Nothing is silenced.")
    if symbol is not None and "warning" in answer:
        log.warning("%s", printable(answer["warning"]))
    if symbol is not None and not as_json and not client.ask("GET", "status")["durable"]:
        print("The daemon has no state_dir, so a restart would end this silence.")


def silence_rows(silences: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    return [(each["id"], each["symbol"], f"until {each['ends']}", each["comment"]) for each in silences]
