"""`volmon demo`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from streamer.cli.live.run import Listen
from streamer.common.errors import InputError


def demo(
    speed: Annotated[float, Option(metavar="DAYS", help="Trading days to play in a second.")] = 8.0,
    listen: Listen = None,
    keep_serving: Annotated[
        bool, Option("--keep-serving", help="Go on serving after the last day, as on a terminal, until stopped.")
    ] = False,
    group: Annotated[str | None, Option(metavar="NAME", help="Also put the currencies under one factor model.")] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="Try this configuration's sinks and [http]; the rest is not used.")
    ] = None,
    intraday: Annotated[
        bool, Option("--intraday", help="Play a simulated storm on one-minute bars; --speed is then in minutes.")
    ] = False,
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
