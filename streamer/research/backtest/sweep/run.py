"""This module runs a whole sweep: it replays under each choice, picks the best, scores it and writes the files."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamer.common.errors import InputError, warn
from streamer.common.progress import progress_line
from streamer.common.rates import budget_name
from streamer.common.times import DAY, iso_time, parse_duration
from streamer.files.outputs import REPORT, SCORES, SWEEP, write_json
from streamer.files.tapes.base.sources import GivenTape
from streamer.market.observations import Batch, Event
from streamer.monitor.settings import Settings
from streamer.monitor.settings.resolved import OwnObjects
from streamer.research.backtest.evidence import Evidence
from streamer.research.backtest.recorder import TrackRecorder
from streamer.research.backtest.report.page import write_report
from streamer.research.backtest.sweep import conclusions, grid, jobs
from streamer.research.backtest.sweep.search import SweepResult, search
from streamer.research.backtest.sweep.workers import Run, Streams, dask_workers, local_workers
from streamer.research.backtest.verdict import Verdict
from streamer.research.backtest.watch_list import conclusion, list_scores
from streamer.research.leftovers import move_leftovers
from streamer.research.replay import replay
from streamer.research.tape_input import TapeInput
from streamer.schema.scores import ListScores, Scores


@dataclass(frozen=True)
class SweepRequest:
    """This says what to try, how to score it and where to run it. Whatever is empty takes its default."""

    models: Sequence[tuple[str, dict[str, Any]]]  # names and parameters
    detectors: Sequence[str] | None
    rates: Sequence[str] | None
    test_from: str | None
    events: GivenTape | None
    warm_up: int | None
    scheduler: str | None
    processes: int | None
    budgets: Sequence[str] = ()  # for the list as a whole


@dataclass(frozen=True)
class Swept:
    """This is a finished sweep. `scores` are the winner's, on the later period."""

    found: SweepResult
    scores: Scores
    verdict: Verdict

    @property
    def configuration(self) -> str:
        return conclusions.configuration(self.found.sweep, self.scores.undated)

    def write_report(self, path: Path) -> None:
        sections = conclusions.sections(self.found.sweep, self.scores)
        write_report(path, self.found.backtest, self.scores, self.verdict, sections)


def sweep_tapes(tapes: TapeInput, asked: SweepRequest, out: Path | None) -> Swept:
    """Do what `volmon sweep` does, but for printing. The configuration's own model keeps its parameters."""
    cut = _cut(asked.test_from) if asked.test_from else None
    tapes.protect(out, (SCORES, SWEEP, REPORT), asked.events)
    bar = tapes.settings.only_bar()
    budgets = list(dict.fromkeys(filter(None, map(budget_name, asked.budgets or [tapes.settings.budget or "none"]))))
    events = list(tapes.events()) if budgets else tapes.events()
    base = replace(tapes.settings, budget=None)
    streams = jobs.by_symbol(events)
    evidence = Evidence.read(tapes.paths, tapes.options, asked.events, asked.warm_up)
    intraday = _is_intraday(bar, streams)
    named = asked.models or [(name, {}) for name in (base.model, *(() if intraday else grid.MODELS))]
    models = [grid.Model(name, (base.parameters if name == base.model else {}) | given) for name, given in named]
    rates = asked.rates or (grid.INTRADAY_RATES if intraday else grid.DAILY_RATES)
    detectors = asked.detectors or (grid.INTRADAY_DETECTOR_SETS if intraday else grid.DETECTOR_SETS)
    tried = grid.make_grid(base, models, detectors, rates, intraday, tapes.own)
    for pair, reason in tried.left_out if asked.models or asked.detectors else ():
        warn(f"Left out {pair}: {reason}.")
    if out:
        out.mkdir(parents=True, exist_ok=True)
    with dask_workers(streams, asked.scheduler) if asked.scheduler else local_workers(streams, asked.processes) as run:
        found = search(tried, list(streams), partial(_with_progress, run, tapes.progress), evidence, cut)
    lists = _score_budgets(base, tapes.own, events, budgets, asked.warm_up) if budgets else []
    scores = found.backtest.scores(found.winner, tapes.undated, watch_lists=lists)
    verdict = conclusions.sweep_verdict(found.sweep, scores)
    verdict.conclusions.extend(("Watch list", conclusion(each)) for each in scores.watch_lists)
    swept = Swept(found, scores, verdict)
    if out:
        write_json(found.sweep, out / SWEEP)
        write_json(scores, out / SCORES)
        swept.write_report(out / REPORT)
        move_leftovers(out, [SWEEP, SCORES, REPORT], tapes.files(asked.events))
    return swept


def _cut(text: str) -> int:
    try:
        return iso_time(text.strip())
    except ValueError:
        raise InputError(f"--test-from takes a date such as 2015-01-01, not {text!r}") from None


def _score_budgets(
    settings: Settings, own: OwnObjects, events: Iterable[Event], budgets: Sequence[str], warm_up: int | None
) -> list[ListScores]:
    recorder = TrackRecorder(settings, (), own, budgets)
    told = [event for output in replay(events, recorder.monitor) for event in output.events]
    tracks = recorder.tracks()
    return [each for budget in budgets if (each := list_scores(tracks, told, budget, warm_up))]


def _is_intraday(bar: str | None, streams: Streams) -> bool:
    if bar:
        return parse_duration(bar) < DAY
    times = ([event.time for event in events if isinstance(event, Batch)] for events in streams.values())
    gaps = np.concatenate([np.diff(np.concatenate(own)) for own in times])
    return bool(2 * (gaps <= DAY // 2).sum() > len(gaps))


def _with_progress(run: Run, progress: bool, work: Sequence[jobs.Job]) -> Iterator[jobs.JobResult]:
    with progress_line(progress) as show:
        for finished, done in enumerate(run(work), 1):
            yield done
            show(f"Sweeping: {finished} of {len(work)} runs")
