"""`volmon backtest`."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Option

from streamer.cli.options import MonitorFlags
from streamer.cli.replay import protect_inputs, read_events
from streamer.cli.tape_options import TapeFlags, TapePaths
from streamer.common.text import printable
from streamer.files.outputs import ALERTS, ESTIMATES, GROUPS, MEMBERS, OutputFolder

_MANY_BARS = 100_000

Events = Annotated[
    Path | None, Option(metavar="FILE", help="Score alerts against these events: a date on each line, and a symbol.")
]
WarmUp = Annotated[
    int | None,
    Option(metavar="BARS", min=60, help="Score nothing before this bar. Default: 500, or a third of a short tape."),
]


def backtest(
    paths: TapePaths,
    flags: MonitorFlags,
    tape: TapeFlags,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write report.html, scores.json and what replay writes here.")
    ] = None,
    events: Events = None,
    warm_up: WarmUp = None,
) -> None:
    """Replay tapes, and score the alerts and forecasts beside a z-score rule, EWMA and GARCH.

    \b
    Examples:
      volmon backtest spx.csv --out results
      volmon backtest trades.csv --bar 1m --alert-rate 2/day --out results
      volmon backtest spx.csv --events crises.csv
    """
    from streamer.research.backtest.evidence import Evidence
    from streamer.research.backtest.report.page import write_report
    from streamer.research.backtest.scores import REPORT, SCORES, write_json
    from streamer.research.backtest.scoring import OTHER_BUDGETS, Backtest
    from streamer.research.backtest.tracing import TracedMonitor
    from streamer.research.backtest.verdict import verdict
    from streamer.research.replay import replay

    protect_inputs([*paths, events], out, (ESTIMATES, ALERTS, GROUPS, MEMBERS, SCORES, REPORT))
    settings = flags.settings()
    monitor = TracedMonitor(settings, OTHER_BUDGETS)
    stream = read_events(paths, tape, settings)
    evidence = Evidence.read(paths, tape.options(settings), events, warm_up)
    alerts = []
    with OutputFolder(out) if out else nullcontext() as folder:
        for output in replay(stream, monitor):
            alerts += output.alerts
            if folder:
                folder.write(output)
    tracks = monitor.tracks()
    if sum(map(len, tracks)) > _MANY_BARS:
        print("Scoring, and fitting the GARCH baseline.", file=sys.stderr)
    test = Backtest(tracks, alerts, evidence)
    scores = test.scores(settings)
    found = verdict(scores)
    if out:
        write_json(scores, out / SCORES)
        write_report(out / REPORT, test, scores, found)
    print(*found.lines(), "", where_to_look(out), sep="\n")


def where_to_look(out: Path | None) -> str:
    return printable(f"Open {out / 'report.html'} for the charts.") if out else "Add --out DIR for a report."
