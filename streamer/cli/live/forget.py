"""`volmon forget`."""

from streamer.cli.flags.desk_options import DaemonAddress
from streamer.cli.live.symbol_changes import DryRun, Pattern, change_symbols


def forget(daemon: DaemonAddress, symbol: Pattern, dry_run: DryRun = False) -> None:
    """Delete symbols from a running daemon, with their saved state. One that trades again starts afresh.

    \b
    Examples:
      volmon forget BTC-27DEC24
      volmon forget '*-27DEC24-*' --dry-run
    """
    change_symbols(daemon, "forget", symbol, dry_run, done="Forgot")
