"""`volmon doctor` checks a configuration against its feeds and this machine."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from streamer.cli.flags.declaring import flag
from streamer.common.tasks import run_to_end


def doctor(
    feeds: Annotated[list[str] | None, Argument(metavar="FEED", help="A feed, as volmon run takes it.")] = None,
    config: Path | None = flag("FILE", "The configuration to check."),
    wait: float = flag("SECONDS", "Listen to the feeds for at most this long.", default=150, min=1),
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
