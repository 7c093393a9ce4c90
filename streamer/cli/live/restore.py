"""`volmon restore`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from streamer.cli.flags.desk_options import FolderFlags
from streamer.common.wording import printable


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
