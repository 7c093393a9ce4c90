"""`volmon fetch` downloads past prices as a tape."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from streamer.cli.flags.declaring import flag
from streamer.cli.flags.tape_options import DAYS
from streamer.common.errors import InputError
from streamer.common.times import format_time
from streamer.common.wording import counted, listed, printable


def fetch(
    feeds: Annotated[list[str], Argument(metavar="FEED", help="coinbase:BTC-USD, ccxt:okx:BTC/USDT, yahoo:AAPL, ...")],
    days: int | None = DAYS,
    out: Path | None = flag("FILE", "The CSV file to write. Default: standard output."),
    bar: str | None = flag("LENGTH", "Fetch the candles that make up such bars. Default: 1m."),
    config: Path | None = flag("FILE", "Take logins and addresses from this configuration's feeds."),
) -> None:
    """Download the past of feeds as a tape.

    \b
    Examples:
      volmon fetch coinbase:BTC-USD --days 90 --out btc.csv
      volmon fetch yahoo:AAPL,^GSPC ecb:USD --out closes.csv
    """
    from streamer.config.resolving import resolve_config
    from streamer.research import fetched

    if out and (out.is_dir() or not out.parent.is_dir()):
        raise InputError(f"Cannot write {out}: name a file in a folder that exists.")
    batch, *others = fetched.fetch(fetched.with_feeds(resolve_config(config, bar=bar), feeds), days)
    if others:
        raise InputError("One tape cannot hold both daily closes and candles: fetch them into two files.")
    if out is None:
        fetched.write_tape(batch, sys.stdout)
        return
    with out.open("w", encoding="utf-8", newline="") as file:
        fetched.write_tape(batch, file)
    first, last = (format_time(int(time), dated=True) for time in batch.time[[0, -1]])
    print(printable(f"{out} has {counted(len(batch), 'row')} of {listed(batch.symbols)}, from {first} to {last}."))
    if not batch.dated:
        print(printable(f"Try: volmon backtest {out} --bar {bar or '1m'}"))
