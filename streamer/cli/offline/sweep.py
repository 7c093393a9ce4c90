"""`volmon sweep`."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from streamer.cli.flags.options import Bar, MonitorFlags, Seed, Splits, parse_parameters
from streamer.cli.flags.tape_options import TapeFlags, TapePaths
from streamer.cli.offline.backtest import Events, WarmUp, where_to_look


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
    budget: Annotated[
        list[str] | None, Option(metavar="N/PERIOD", help="Also score this budget for the whole list. Repeats.")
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
    from streamer.research.backtest.sweep.run import SweepRequest, sweep_tapes

    tapes = tape.open(paths, MonitorFlags(bar=bar, split=split, seed=seed, config=config))
    models = list(map(_model, model or ()))
    request = SweepRequest(models, detector, alert_rate, test_from, events, warm_up, scheduler, processes, budget or ())
    swept = sweep_tapes(tapes, request, out)
    print(*swept.verdict.lines(), "", where_to_look(out), "", sep="\n", file=sys.stderr)
    print(swept.configuration, end="")


def _model(text: str) -> tuple[str, dict[str, Any]]:
    name, _, written = text.partition(":")
    return name.strip(), parse_parameters(re.split(r",(?=\s*\w+\s*=)", written)) if written else {}
