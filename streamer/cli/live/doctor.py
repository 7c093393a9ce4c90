"""`volmon doctor`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from streamer.common.tasks import run_to_end


def doctor(
    feeds: Annotated[list[str] | None, Argument(metavar="FEED", help="A feed, as volmon run takes it.")] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="The configuration to check.")] = None,
    wait: Annotated[float, Option(metavar="SECONDS", min=1, help="Listen to the feeds for at most this long.")] = 150,
) -> None:
    """Connect to each feed, and check it and this machine. The report holds no secrets. Exits with 1 if a check fails.

    \b
    Examples:
      volmon doctor --config volmon.toml
      volmon doctor coinbase:BTC-USD
    """
    from streamer.config.resolving import resolve_config
    from streamer.serve.doctor.report import examine, report_lines
    from streamer.serve.starting import prepare

    setup = prepare(resolve_config(config, feeds=feeds or ()))
    print(f"Listening to the feeds for up to {wait:g} s.", file=sys.stderr)
    checks = run_to_end(examine(setup, wait))
    print(*report_lines(checks), sep="\n")
    if any(check.verdict == "FAILED" for check in checks):
        raise Exit(1)
