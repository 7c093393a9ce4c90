"""`volmon reset`."""

from streamer.cli.flags.desk_options import DaemonAddress
from streamer.cli.live.symbol_changes import DryRun, Pattern, change_symbols


def reset(daemon: DaemonAddress, symbol: Pattern, dry_run: DryRun = False) -> None:
    """Make a running daemon learn symbols afresh, from whatever history their feeds and tapes have.

    \b
    Examples:
      volmon reset SOL-USD
      volmon reset '*-EUR' --dry-run
    """
    change_symbols(daemon, "reset", symbol, dry_run, done="Reset")
