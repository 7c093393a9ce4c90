"""`volmon replay`."""

from streamer.cli.options import MonitorFlags


def replay(flags: MonitorFlags) -> None:
    """Replay tapes."""
    print(flags.settings())
