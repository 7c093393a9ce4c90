"""`volmon backtest` scores the alerts and forecasts that tapes give."""

from pathlib import Path

from streamer.cli.flags.declaring import flag
from streamer.cli.flags.options import MonitorFlags
from streamer.cli.flags.tape_options import OutputFormat, TapeFlags, TapePaths
from streamer.common.wording import printable

EVENTS = flag("FILE", "Score alerts against these events: a date on each line, and a symbol.")
WARM_UP = flag("BARS", "Score nothing before this bar. Default: 500, or a third of a short tape.", min=60)


def backtest(
    paths: TapePaths,
    flags: MonitorFlags,
    tape: TapeFlags,
    out: Path | None = flag("DIR", "Write report.html, scores.json and what replay writes here."),
    events: Path | None = EVENTS,
    warm_up: int | None = WARM_UP,
    table_format: OutputFormat = "csv",
) -> None:
    """Replay tapes, and score the alerts and forecasts beside a z-score rule, EWMA and GARCH.

    \b
    Examples:
      volmon backtest spx.csv --out results
      volmon backtest trades.csv --bar 1m --alert-rate 2/day --out results
      volmon backtest coinbase:BTC-USD --days 90
      volmon backtest spx.csv --events crises.csv
    """
    from streamer.research.backtest.run import backtest_tapes

    verdict = backtest_tapes(tape.open(paths, flags), out, events, warm_up, table_format=table_format).verdict
    print(*verdict.lines(), "", where_to_look(out), sep="\n")


def where_to_look(out: Path | None) -> str:
    return printable(f"Open {out / 'report.html'} for the charts.") if out else "Add --out DIR for a report."
