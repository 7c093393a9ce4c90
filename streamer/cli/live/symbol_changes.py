"""What `volmon forget` and `volmon reset` share."""

from typing import Annotated

from typer import Argument, Option

from streamer.cli.flags.desk_options import DaemonAddress
from streamer.common.wording import counted, listed, printable

Pattern = Annotated[str, Argument(metavar="SYMBOL", help="A symbol, or a pattern such as '*-USD'.")]
DryRun = Annotated[bool, Option("--dry-run", help="List the symbols that match, and change nothing.")]


def change_symbols(daemon: DaemonAddress, route: str, pattern: str, dry_run: bool, *, done: str) -> None:
    symbols = daemon.client().ask("POST", route, {"symbol": pattern, "dry_run": dry_run})["symbols"]
    count = counted(len(symbols), "symbol")
    lines = [f"This would {route} {count}:", *symbols] if dry_run else [f"{done} {count}: {listed(symbols)}."]
    print(*map(printable, lines), sep="\n")
