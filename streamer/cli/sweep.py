"""`volmon sweep`."""

import logging
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from streamer.cli.backtest import Events, WarmUp, where_to_look
from streamer.cli.options import Bar, MonitorFlags, Seed, Splits, parse_parameters
from streamer.cli.progress import with_progress
from streamer.cli.replay import protect_inputs, read_events
from streamer.cli.tape_options import TapeFlags, TapePaths
from streamer.common.errors import InputError
from streamer.common.text import printable
from streamer.common.times import DAY, EPOCH, SECOND, parse_duration
from streamer.monitor.settings import Settings

if TYPE_CHECKING:
    from streamer.research.backtest.sweep.grid import Model
    from streamer.research.backtest.sweep.jobs import Done, Job
    from streamer.research.backtest.sweep.workers import Run, Streams

log = logging.getLogger(__name__)


def sweep(
    paths: TapePaths,
    tape: TapeFlags,
    model: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A model to try: gjr, ewma:decay=0.97. Repeats. Default: auto, gjr, ewma, hmm."),
    ] = None,
    detector: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Detectors to try: default, kl, onset+kl. Repeats. Default: default, and each."),
    ] = None,
    alert_rate: Annotated[
        list[str] | None,
        Option(metavar="N/PERIOD", help="A budget to try. Repeats. Default: three that suit the bars."),
    ] = None,
    test_from: Annotated[
        str | None, Option(metavar="DATE", help="Choose before this date, and report from it. Default: halfway.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write report.html, sweep.json and scores.json.")] = None,
    events: Events = None,
    warm_up: WarmUp = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    processes: Annotated[int | None, Option(metavar="N", min=1, max=60, help="Default: one for each core.")] = None,
    bar: Bar = None,
    split: Splits = None,
    seed: Seed = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="A TOML configuration, for all that is not swept.")
    ] = None,
) -> None:
    """Try models, detectors and budgets. Choose on an earlier period, test on a later one, print the winner as TOML.

    \b
    Examples:
      volmon sweep prices/*.csv --out sweep > best.toml
      volmon sweep spx.csv --model auto --model ewma:decay=0.97 --alert-rate 2/year --test-from 2015-01-01
      volmon sweep prices/*.csv --scheduler tcp://127.0.0.1:8786
    """
    from streamer.research.backtest.evidence import Evidence
    from streamer.research.backtest.report.page import write_report
    from streamer.research.backtest.scores import REPORT, SCORES, write_json
    from streamer.research.backtest.sweep import grid, jobs, telling, workers
    from streamer.research.backtest.sweep.search import SWEEP, search

    protect_inputs([*paths, events], out, (SCORES, SWEEP, REPORT))
    flags = MonitorFlags(bar=bar, timezone=tape.timezone, calendar=tape.calendar, split=split, seed=seed, config=config)
    base, cut = flags.settings(), _moment(test_from) if test_from else None
    streams = jobs.by_symbol(read_events(paths, tape, base))
    evidence = Evidence.read(paths, tape.options(base), events, warm_up)
    models = [_model(text, base) for text in model or (base.model, *grid.MODELS)]
    rates = alert_rate or (grid.INTRADAY_RATES if _intraday(base, streams) else grid.DAILY_RATES)
    tried = grid.make_grid(base, models, detector or grid.DETECTOR_SETS, rates)
    for pair, reason in tried.left_out if model or detector else ():
        log.warning("%s", printable(f"Left out {pair}: {reason}."))
    if out:
        out.mkdir(parents=True, exist_ok=True)
    with workers.dask_workers(streams, scheduler) if scheduler else workers.local_workers(streams, processes) as run:
        found = search(tried, list(streams), _with_progress(run), evidence, cut)
    scores = found.backtest.scores(found.winner)
    verdict = telling.sweep_verdict(found.sweep, scores)
    if out:
        write_json(found.sweep, out / SWEEP)
        write_json(scores, out / SCORES)
        write_report(out / REPORT, found.backtest, scores, verdict, telling.sections(found.sweep, scores.alerts.period))
    print(*verdict.lines(), "", where_to_look(out), "", sep="\n", file=sys.stderr)
    print(telling.configuration(found.sweep), end="")


def _model(text: str, base: Settings) -> "Model":
    """The configuration's own model keeps its parameters."""
    from streamer.research.backtest.sweep.grid import Model

    name, _, written = text.partition(":")
    given = parse_parameters(re.split(r",(?=\s*\w+\s*=)", written)) if written else {}
    return Model(name.strip(), (base.parameters if name.strip() == base.model else {}) | given)


def _moment(text: str) -> int:
    from datetime import datetime, timedelta

    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--test-from takes a date such as 2015-01-01, not {text!r}") from None
    since_1970 = moment.replace(tzinfo=None) - EPOCH - (moment.utcoffset() or timedelta())
    if not 1700 <= moment.year <= 2250:
        raise InputError(f"--test-from {text} is outside any tape")
    return since_1970 // timedelta(seconds=1) * SECOND


def _intraday(settings: Settings, streams: "Streams") -> bool:
    import numpy as np

    from streamer.market.observations import Batch

    if settings.bar:
        return parse_duration(settings.bar) < DAY
    times = ([event.time for event in events if isinstance(event, Batch)] for events in streams.values())
    gaps = np.concatenate([np.diff(np.concatenate(own)) for own in times])
    return bool(2 * (gaps <= DAY // 2).sum() > len(gaps))


def _with_progress(run: "Run") -> "Run":
    def shown(jobs: "Sequence[Job]") -> "Iterator[Done]":
        finished = 0

        def counted() -> "Iterator[Done]":
            nonlocal finished
            for done in run(jobs):
                finished += 1
                yield done

        return with_progress(counted(), lambda: f"Sweeping: {finished} of {len(jobs)} runs")

    return shown
