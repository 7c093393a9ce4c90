"""`volmon backup` copies a state folder to one file, and `volmon restore` puts it back."""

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


def restore(state: FolderFlags, file: Annotated[Path, Argument(metavar="FILE", help="From volmon backup.")]) -> None:
    """Put a backup into a state folder. What is there is set aside. A folder that a daemon is using is refused.

    \b
    Examples:
      volmon restore monday.zip --state-dir state
    """
    from streamer.daemon.storage import backups

    for path in backups.restore(file, folder := state.folder()):
        print(printable(f"Set aside: {path}"))
    print(printable(f"Restored {file} to {folder}."))
