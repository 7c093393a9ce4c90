"""`volmon risk`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from streamer.cli.options import AsJson, RiskFlags
from streamer.cli.printing import print_json
from streamer.cli.tape_options import TapeFlags, TapePaths
from streamer.common.wording import listed, printable


def risk(
    paths: TapePaths,
    flags: RiskFlags,
    tape: TapeFlags,
    portfolio: Annotated[str | None, Option(metavar="NAME", help="Which of the configuration's portfolios.")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the report, the figures and alerts here.")] = None,
    as_json: AsJson = False,
) -> None:
    """Give a portfolio's risk in money at the end of the tapes, its worst past days, and a back-test.

    \b
    Examples:
      volmon risk closes.csv --positions book.csv --out risk
      volmon risk closes.csv --positions book.csv --horizon 10d --confidence 97.5% --json
    """
    from streamer.research.risk.run import FILES, risk_of_tapes
    from streamer.research.risk.tables import summary_lines

    name = portfolio or (flags.positions.stem if flags.positions else None)
    summary = risk_of_tapes(tape.open(paths, flags), name, out)
    if as_json:
        print_json(summary)
        return
    print(*summary_lines(summary), sep="\n")
    print("\n" + printable(f"Wrote {listed(FILES)} in {out}." if out else "Add --out DIR for the report."))
