"""`volmon risk` gives a portfolio's risk in money."""

import math
import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from typer import Exit

from streamer.cli.flags.declaring import flag, switch
from streamer.cli.flags.options import AS_JSON, RiskFlags, symbol_and_value
from streamer.cli.flags.tape_options import TapeFlags, TapePaths
from streamer.cli.printing import print_json
from streamer.common.errors import InputError, warn
from streamer.common.wording import listed, printable

if TYPE_CHECKING:
    from streamer.schema.portfolios import StressSettings

BREACH = 3  # the exit status


def risk(
    paths: TapePaths,
    flags: RiskFlags,
    tape: TapeFlags,
    portfolio: str | None = flag("NAME", "Which of the configuration's portfolios."),
    add: list[str] | None = flag("SYMBOL=UNITS", "Show the risk before and after this trade. Repeats."),
    window: list[str] | None = flag("NAME=FROM..TO", "Stress: replay the moves between these two closes. Repeats."),
    as_of: str | None = flag("DATE", "Use no price after this date or time."),
    fail_on_breach: bool = switch(f"Exit with status {BREACH} if a limit is passed."),
    out: Path | None = flag("DIR", "Write the report, the figures and alerts here."),
    as_json: bool = AS_JSON,
) -> None:
    """Give a portfolio's risk in money at the end of the tapes, its stress tests and worst past days, and a back-test.

    \b
    Examples:
      volmon risk closes.csv --positions book.csv --out risk
      volmon risk closes.csv --positions book.csv --horizon 10d --confidence 97.5% --json
      volmon risk closes.csv --positions book.csv --shock AAA=-30% --correlated --add BBB=-500
    """
    from msgspec.structs import replace

    from streamer.research.risk.run import FILES, chosen_portfolio, risk_of_tapes
    from streamer.research.risk.tables import summary_lines

    added = _trades(add or [])
    windows = dict(map(_window, window or ()))
    tapes = tape.open(paths, flags)
    name = chosen_portfolio(tapes.settings, portfolio or (flags.positions[0].stem if flags.positions else None))
    books = tapes.settings.portfolios
    books[name] = replace(books[name], stress=books[name].stress | windows)
    summary = risk_of_tapes(tapes, name, out, as_of, added)
    if fail_on_breach and not summary.limits:
        raise InputError("--fail-on-breach needs a limit: add one such as --var-limit MONEY")
    if as_json or not sys.stdout.isatty():  # a person who does not see the output must still see these
        logged = set(books[name].notes)
        for warning in (each for each in summary.warnings if each not in logged):
            warn(warning)
    if as_json:
        print_json(summary)
    else:
        print(*summary_lines(summary), sep="\n")
        print("\n" + printable(f"Wrote {listed(FILES)} in {out}." if out else "Add --out DIR for the report."))
    if fail_on_breach and summary.has_breach:
        raise Exit(BREACH)


def _trades(texts: list[str]) -> dict[str, float]:
    trades: dict[str, float] = {}
    for text in texts:
        symbol, written = symbol_and_value(text, "--add", "AAA=-500")
        try:
            units = float(written)
        except ValueError:
            units = math.nan
        if not math.isfinite(units):
            raise InputError(f"--add takes a symbol and a plain number of units, as in AAA=-500, not {text!r}")
        trades[symbol] = trades.get(symbol, 0.0) + units
    return trades


def _window(text: str) -> "tuple[str, StressSettings]":
    from streamer.schema.portfolios import StressSettings

    name, _, span = text.rpartition("=")
    try:
        start, end = (date.fromisoformat(day.strip()) for day in span.split(".."))
    except ValueError:
        example = "covid=2020-02-19..2020-03-23"
        raise InputError(f"--window takes a name and two dates, as in {example}, not {text!r}") from None
    return name.strip() or span, StressSettings(start=start, end=end)
