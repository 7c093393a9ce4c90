"""`volmon why` explains why a symbol did or did not alert."""

from pathlib import Path
from typing import Annotated

import msgspec
from typer import Argument, Option

from streamer.cli.flags.declaring import flag
from streamer.cli.flags.desk_options import AS_JSON, FolderFlags
from streamer.cli.flags.options import MonitorFlags
from streamer.cli.flags.tape_options import TapeFlags
from streamer.common.errors import InputError


def why(
    at: Annotated[str, Option("--at", metavar="TIME", help="The moment: 2020-03-12, or 2020-03-12T10:35Z.")],
    flags: MonitorFlags,
    tape: TapeFlags,
    paths: Annotated[list[Path] | None, Argument(metavar="TAPE", help="A tape or a recording to replay.")] = None,
    state_dir: Path | None = flag("DIR", "A daemon's state folder, in place of a tape."),
    as_json: bool = AS_JSON,
) -> None:
    """Say why the symbol named by --symbol did or did not alert on its last bar up to a time.

    \b
    Examples:
      volmon why currencies.csv --symbol GBPUSD --at 2017-04-18T10:10Z --budget 2/day
      volmon why --state-dir state --symbol BTC-USD --at 2026-01-31T09:30Z
    """
    from dataclasses import replace

    from streamer.config.assembly import tape_options
    from streamer.research.why.explanation import moment_named

    if len(tape.symbols) != 1:
        raise InputError("Name one symbol with --symbol.")
    symbol = tape.symbols[0]
    if paths:
        from streamer.research.why.replayed import explain

        tapes = replace(tape, symbols=()).open(paths, flags)  # the rest of the list decides what is an event
        explanation = explain(tapes, symbol, moment_named(at, tapes.options.timezone))
    else:
        from streamer.serve.explaining import explain_from_state

        folder = FolderFlags(state_dir=state_dir, config=flags.config).folder()
        zone = tape.timezone or tape_options(flags.resolve()).timezone
        explanation = explain_from_state(folder, symbol, moment_named(at, zone))
    print(msgspec.json.encode(explanation.as_json()).decode() if as_json else "\n".join(explanation.lines()))
