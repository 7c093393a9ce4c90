"""This module runs recorded input through the monitor."""

from collections.abc import Iterable, Iterator, Sequence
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
from streamer.schema.records import Output, Row


def replay(events: Iterable[Event], monitor: Monitor) -> Iterator[Output]:
    """Yield the output of each event, and last that of the end of the input."""
    for event in events:
        yield monitor.process(event)
    yield monitor.finish()


class Replayer:
    """This writes a monitor's outputs to files in a folder, or keeps them for a program that makes frames of them."""

    def __init__(self, monitor: Monitor, with_scores: bool = False, keep: bool = False) -> None:
        self.monitor = monitor
        self._scored = ScoredRows(monitor) if with_scores else None
        self.columns = csv_columns(monitor.settings) | (self._scored.columns if self._scored else {})
        self._keep = keep
        self.outputs: list[Output] = []  # this and the next are empty unless they are to be kept
        self.rows: list[Sequence[Row]] = []  # each output's, with all the `columns`

    def run(
        self, events: Iterable[Event], out: Path | None = None, table_format: TableFormat = "csv"
    ) -> Iterator[Output]:
        """Replay the events, and write the outputs in the folder `out` if there is one."""
        with OutputFolder(out, self.columns, table_format) if out else nullcontext() as folder:
            for output in replay(events, self.monitor):
                rows = self._scored.widened(output) if self._scored else output.rows
                if folder:
                    folder.write(replace(output, rows=rows))
                if self._keep:
                    self.outputs.append(output)
                    self.rows.append(rows)
                yield output


def replay_files(settings: Settings, table_format: TableFormat) -> list[str]:
    """Return the names of the files that a replay writes under these settings."""
    tables = [ESTIMATES] + [GROUPS, MEMBERS] * bool(settings.groups) + [PORTFOLIOS] * bool(settings.portfolios)
    return [*(file_name(name, table_format) for name in tables), ALERTS]


def replay_tapes(
    tapes: TapeInput, out: Path | None, table_format: TableFormat = "csv", with_scores: bool = False
) -> tuple[Summary, list[Path]]:
    """Do the work of `volmon replay`, and return the summary and the files that were written."""
    names = replay_files(tapes.settings, table_format)
    tapes.protect(out, names)
    summary = Summary(monitor := build_monitor(tapes.settings, tapes.own))
    for output in Replayer(monitor, with_scores).run(tapes.events(), out, table_format):
        summary.add(output)
    if out:
        warn_of_leftovers(out, names, tapes.files())
    return summary, [out / name for name in names] if out else []
