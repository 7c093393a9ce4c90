"""Driving the monitor through recorded input."""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from streamer.config.assembly import build_monitor
from streamer.files.outputs import ALERTS, ESTIMATES, OutputFolder, TableFormat, file_name
from streamer.files.sheets import GROUPS, MEMBERS, PORTFOLIOS
from streamer.market.observations import Event
from streamer.monitor.columns import csv_columns
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings import Settings
from streamer.research.leftovers import warn_of_leftovers
from streamer.research.scored_rows import ScoredRows
from streamer.research.summary import Summary
from streamer.research.tape_input import TapeInput
from streamer.schema.records import Output


def replay(events: Iterable[Event], monitor: Monitor) -> Iterator[Output]:
    """What each event gives, and last what the end of the input gives."""
    for event in events:
        yield monitor.process(event)
    yield monitor.finish()


def written_to(
    out: Path | None,
    settings: Settings,
    outputs: Iterable[Output],
    table_format: TableFormat = "csv",
    scored: ScoredRows | None = None,
) -> Iterator[Output]:
    """Pass `outputs` on, and write them in the folder `out` if there is one."""
    with (
        OutputFolder(out, csv_columns(settings) | (scored.columns if scored else {}), table_format)
        if out
        else nullcontext() as folder
    ):
        for output in outputs:
            if folder:
                folder.write(replace(output, rows=scored.widened(output)) if scored else output)
            yield output


def replay_tapes(
    tapes: TapeInput, out: Path | None, table_format: TableFormat = "csv", with_scores: bool = False
) -> tuple[Summary, list[Path]]:
    """What `volmon replay` does. It returns the summary, and the files that were written."""
    groups, portfolios = bool(tapes.settings.groups), bool(tapes.settings.portfolios)
    tables = (ESTIMATES, *(GROUPS, MEMBERS) * groups, *(PORTFOLIOS,) * portfolios)
    names = (*(file_name(name, table_format) for name in tables), ALERTS)
    tapes.protect(out, names)
    summary = Summary(monitor := build_monitor(tapes.settings))
    scored = ScoredRows(monitor) if with_scores else None
    for output in written_to(out, tapes.settings, replay(tapes.events(), monitor), table_format, scored):
        summary.add(output)
    if out:
        warn_of_leftovers(out, names, tapes.files())
    return summary, [out / name for name in names] if out else []
