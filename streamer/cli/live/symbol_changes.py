"""`volmon forget` and `volmon reset` make a running daemon drop what it has learned about symbols."""

from typing import Annotated

from typer import Argument

from streamer.cli.flags.declaring import switch
from streamer.cli.flags.desk_options import DaemonAddress
from streamer.common.wording import counted, listed, printable

Pattern = Annotated[str, Argument(metavar="SYMBOL", help="A symbol, or a pattern such as '*-USD'.")]
DRY_RUN = switch("List the symbols that match, and change nothing.")


def forget(daemon: DaemonAddress, symbol: Pattern, dry_run: bool = DRY_RUN) -> None:
    """Delete symbols from a running daemon, with their saved state. One that trades again starts afresh.

    \b
    Examples:
      volmon forget BTC-27DEC24
      volmon forget '*-27DEC24-*' --dry-run
    """
    _change_symbols(daemon, "forget", symbol, dry_run, done="Forgot")


def reset(daemon: DaemonAddress, symbol: Pattern, dry_run: bool = DRY_RUN) -> None:
    """Make a running daemon learn symbols afresh, from whatever history their feeds and tapes have.

    \b
    Examples:
      volmon reset SOL-USD
      volmon reset '*-EUR' --dry-run
    """
    _change_symbols(daemon, "reset", symbol, dry_run, done="Reset")


def _change_symbols(daemon: DaemonAddress, route: str, pattern: str, dry_run: bool, *, done: str) -> None:
    symbols = daemon.client().ask("POST", route, {"symbol": pattern, "dry_run": dry_run})["symbols"]
    count = counted(len(symbols), "symbol")
    lines = [f"This would {route} {count}:", *symbols] if dry_run else [f"{done} {count}: {listed(symbols)}."]
    print(*map(printable, lines), sep="\n")
