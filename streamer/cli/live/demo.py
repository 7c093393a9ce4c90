"""`volmon demo` plays a crisis through the daemon."""

import sys
from pathlib import Path

from streamer.cli.flags.declaring import flag, switch
from streamer.cli.live.run import LISTEN
from streamer.common.errors import InputError


def demo(
    speed: float = flag("DAYS", "Trading days to play in a second.", default=8.0),
    listen: str | None = LISTEN,
    keep_serving: bool = switch("Go on serving after the last day, as on a terminal, until stopped."),
    group: str | None = flag("NAME", "Also put the currencies under one factor model."),
    config: Path | None = flag("FILE", "Try this configuration's sinks and [http]; the rest is not used."),
    intraday: bool = switch("Play a simulated storm on one-minute bars; --speed is then in minutes."),
) -> None:
    """Play ten of the euro's exchange rates through the daemon, from the Swiss franc's leap in 2015 to Brexit.

    Each price is that of a euro, so CHF falls when the franc leaps.

    \b
    Examples:
      volmon demo
      volmon demo --speed 2 --group euro
      volmon demo --intraday
      volmon demo --config volmon.toml
    """
    from streamer.daemon.inputs.demo_feed import DemoFeed, franc_crisis, simulated_storm
    from streamer.serve.starting import run_demo

    if not speed > 0:
        raise InputError(f"--speed must be more than 0 days a second, not {speed:g}.")
    feed = DemoFeed(simulated_storm() if intraday else franc_crisis(), speed)
    run_demo(config, listen, group, feed, outlast_feeds=keep_serving or sys.stdout.isatty())
