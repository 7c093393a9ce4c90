"""`volmon sweep` finds the model, detectors and budget that suit some tapes."""

import re
import sys
from pathlib import Path
from typing import Any

from streamer.cli.flags.declaring import flag
from streamer.cli.flags.options import BAR, SEED, SPLIT, parse_parameters
from streamer.cli.flags.tape_options import TapeFlags, TapePaths
from streamer.cli.offline.backtest import EVENTS, WARM_UP, where_to_look


def sweep(
    paths: TapePaths,
    tape: TapeFlags,
    model: list[str] | None = flag(
        "NAME", "A model to try: gjr, ewma:decay=0.97. Repeats. Default: auto, gjr, ewma, hmm."
    ),
    detector: list[str] | None = flag(
        "NAMES", "Detectors to try: default, kl, onset+kl. Repeats. Default: default, and each."
    ),
    alert_rate: list[str] | None = flag("N/PERIOD", "A budget to try. Repeats. Default: three that suit the bars."),
    budget: list[str] | None = flag("N/PERIOD", "Also score this budget for the whole list. Repeats."),
    test_from: str | None = flag("DATE", "Choose before this date, and report from it. Default: halfway."),
    out: Path | None = flag("DIR", "Write report.html, sweep.json and scores.json."),
    events: Path | None = EVENTS,
    warm_up: int | None = WARM_UP,
    scheduler: str | None = flag("ADDRESS", "Run on this Dask cluster."),
    processes: int | None = flag("N", "Default: one for each core.", min=1, max=60),
    bar: str | None = BAR,
    split: list[str] | None = SPLIT,
    seed: int | None = SEED,
    config: Path | None = flag("FILE", "A TOML configuration, for all that is not swept."),
) -> None:
    """Try models, detectors and budgets. Choose on an earlier period, test on a later one, print the winner as TOML.

    \b
    Examples:
      volmon sweep prices/*.csv --out sweep > best.toml
      volmon sweep spx.csv --model auto --model ewma:decay=0.97 --alert-rate 2/year --test-from 2015-01-01
      volmon sweep prices/*.csv --scheduler tcp://127.0.0.1:8786
    """
    from streamer.research.backtest.sweep.run import SweepRequest, sweep_tapes

    tapes = tape.open(paths, bar=bar, split=split, seed=seed, config=config)
    models = list(map(_model, model or ()))
    request = SweepRequest(models, detector, alert_rate, test_from, events, warm_up, scheduler, processes, budget or ())
    swept = sweep_tapes(tapes, request, out)
    print(*swept.verdict.lines(), "", where_to_look(out), "", sep="\n", file=sys.stderr)
    print(swept.configuration, end="")


def _model(text: str) -> tuple[str, dict[str, Any]]:
    name, _, written = text.partition(":")
    return name.strip(), parse_parameters(re.split(r",(?=\s*\w+\s*=)", written)) if written else {}
