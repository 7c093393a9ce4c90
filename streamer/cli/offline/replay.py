"""`volmon replay` runs tapes through the monitor."""

from pathlib import Path

from streamer.cli.flags.declaring import flag, switch
from streamer.cli.flags.options import MonitorFlags
from streamer.cli.flags.tape_options import OutputFormat, TapeFlags, TapePaths
from streamer.cli.loading import lasting_imports
from streamer.common.wording import printable


def replay(
    paths: TapePaths,
    flags: MonitorFlags,
    tape: TapeFlags,
    out: Path | None = flag("DIR", "Write estimates.csv and alerts.jsonl here."),
    table_format: OutputFormat = "csv",
    scores: bool = switch("Add each detector's score and threshold to the estimates."),
) -> None:
    """Run tapes through the monitor, just as the daemon would have seen them, and print a summary.

    \b
    Examples:
      volmon replay spx.csv --out results
      volmon replay trades.csv.gz --bar 1m --alert-rate 1/day --out results
      volmon replay stocks.csv --group tech --out results
    """
    with lasting_imports():
        from streamer.research.replay import replay_tapes

    summary, files = replay_tapes(tape.open(paths, flags), out, table_format, scores)
    print(*summary.lines(), sep="\n")
    written = f"Wrote {', '.join(map(str, files[:-1]))} and {files[-1]}." if files else None
    print(printable(written or "Add --out DIR to keep the results."))
