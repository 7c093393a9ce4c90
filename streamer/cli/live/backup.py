"""`volmon backup`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

from typer import Argument

from streamer.cli.flags.desk_options import FolderFlags
from streamer.common.wording import listed, printable


def backup(
    state: FolderFlags,
    file: Annotated[
        Path | None, Argument(metavar="FILE", help="The zip file to write. Default: one named by the time.")
    ] = None,
) -> None:
    """Copy a state folder, with its history of alerts, to one file. It is safe while the daemon runs.

    \b
    Examples:
      volmon backup monday.zip --state-dir state
    """
    from streamer.daemon.storage.backups import back_up

    file = file or Path(f"volmon-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.zip")
    print(printable(f"Wrote {file}, with {listed(back_up(state.folder(), file))}."))
