"""`volmon replay`."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from streamer.cli.options import MonitorFlags
from streamer.cli.progress import with_progress
from streamer.cli.tape_options import TapeFlags, TapePaths
from streamer.common.errors import InputError
from streamer.common.text import printable
from streamer.files.outputs import ALERTS, ESTIMATES, GROUPS, MEMBERS, OutputFolder
from streamer.monitor.settings import Settings

if TYPE_CHECKING:
    from streamer.market.observations import Event

log = logging.getLogger(__name__)


def replay(
    paths: TapePaths,
    flags: MonitorFlags,
    tape: TapeFlags,
    out: Annotated[Path | None, Option(metavar="DIR", help=f"Write {ESTIMATES} and {ALERTS} here.")] = None,
) -> None:
    """Run tapes through the monitor, just as the daemon would have seen them, and print a summary.

    \b
    Examples:
      volmon replay spx.csv --out results
      volmon replay trades.csv.gz --bar 1m --alert-rate 1/day --out results
      volmon replay stocks.csv --group tech --out results
    """
    from streamer.monitor.monitor import Monitor
    from streamer.research.replay import replay
    from streamer.research.summary import Summary

    settings = flags.settings()
    names = (ESTIMATES, *((GROUPS, MEMBERS) if settings.groups else ()), ALERTS)
    protect_inputs(paths, out, names)
    monitor = Monitor(settings)
    summary = Summary(monitor)
    events = read_events(paths, tape, settings)
    with OutputFolder(out) if out else nullcontext() as folder:
        for output in replay(events, monitor):
            summary.add(output)
            if folder:
                folder.write(output)
    print(*summary.lines(), sep="\n")
    if out and (out / "report.html").exists():
        log.warning("The report and the scores in %s are from an earlier back-test, not from this replay.", out)
    written = [str(out / name) for name in names] if out else []
    print(
        printable(f"Wrote {', '.join(written[:-1])} and {written[-1]}.")
        if out
        else "Add --out DIR to keep the results."
    )


def protect_inputs(inputs: Sequence[Path | None], out: Path | None, names: Sequence[str]) -> None:
    if out and {(out / name).resolve() for name in names} & {path.resolve() for path in inputs if path}:
        raise InputError(f"the output would overwrite a tape in {out}; choose another folder with --out")


def read_events(paths: list[Path], tape: TapeFlags, settings: Settings) -> "Iterator[Event]":
    """Open the tapes at once. Reading them shows progress, and ends by logging what went unused."""
    from streamer.files.tapes import read_tapes
    from streamer.market.cleaning import Split

    tapes = read_tapes(paths, tape.options(settings))
    if tapes.ticks and settings.bar is None:
        log.warning("These look like ticks, and each will count as a bar; --bar 1m would gather them into minutes.")

    def events() -> "Iterator[Event]":
        named = [("split", split.symbol) for split in map(Split.parse, settings.splits) if split.symbol]
        named += [("weight", symbol) for group in settings.groups.values() for symbol in group.weights]
        named += [("table of settings", symbol) for symbol in settings.symbols if not tape.symbols]
        unseen = {symbol for _, symbol in named}
        for event in with_progress(tapes, lambda: f"Replaying: {tapes.progress:.0%}"):
            if unseen:
                unseen.difference_update(event.symbols)
            yield event
        for skipped in tapes.skipped:
            log.warning("%s", skipped)
        for what, symbol in dict.fromkeys(named):
            if symbol in unseen:
                log.warning("The %s of %s was not applied: no such symbol was read.", what, printable(symbol))

    return events()
