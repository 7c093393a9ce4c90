"""`volmon test-alert` tries each sink of a configuration."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from streamer.common.tasks import run_to_end
from streamer.common.wording import printable


def test_alert(config: Annotated[Path, Option(metavar="FILE", help="The configuration whose sinks to try.")]) -> None:
    """Send a marked test alert to each sink, whatever its rules, and say which took it. Exits with 1 if one did not.

    \b
    Examples:
      volmon test-alert --config volmon.toml
    """
    from streamer.config.file import load_config
    from streamer.daemon.delivery.sink_trial import try_sinks

    logging.disable(logging.ERROR)  # each fault is printed below
    try:
        faults = run_to_end(try_sinks(load_config(config)))
    finally:
        logging.disable(logging.NOTSET)
    for name, fault in faults.items():
        print(printable(f"FAILED   {name}: {fault}" if fault else f"took it  {name}"))
    if any(faults.values()):
        raise Exit(1)
