"""`volmon simulate`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from streamer.cli.options import MonitorFlags, Parameters, Seed
from streamer.common.errors import InputError

MOST_BARS = 10_000_000


def simulate(
    model: Annotated[
        str | None, Option(metavar="NAME", help="Any model, or a test market from garch0 to garch5. Default: garch.")
    ] = None,
    param: Parameters = None,
    bars: Annotated[
        int | None, Option(metavar="N", min=1, max=MOST_BARS, help="Default: 2,520; 500 for a test market.")
    ] = None,
    bar: Annotated[
        str | None, Option(metavar="LENGTH", help="1d is weekdays, the default; shorter bars run round the clock.")
    ] = None,
    seed: Seed = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="Simulate the model that volmon fit wrote.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: standard output.")] = None,
) -> None:
    """Write a simulated tape, with its true annualised variance beside each close.

    A parameter that is not given takes a typical value.

    \b
    Examples:
      volmon simulate --model heston --param xi=0.5 --out heston.csv
      volmon simulate --model garch3 --seed 7 --out garch3.csv
      volmon simulate --model amsv --param assets=10 --param factors=3 --out stocks.csv
      volmon simulate --config gjr.toml --bars 5000 --out like-spx.csv
    """
    from streamer.research.simulated import simulated_tape

    chosen = model or (None if config else "garch")
    settings = MonitorFlags(model=chosen, param=param, bar=bar, seed=seed, config=config).settings()
    if not settings.parameters and any("parameters" in own for own in settings.symbols.values()):
        raise InputError(f"{config} holds parameters by symbol: fit one symbol, with --symbol, to simulate it")
    if out is not None:
        _check_output(out)
    lines = simulated_tape(settings, bars)
    if out is None:
        sys.stdout.writelines(lines)
    else:
        with out.open("w", encoding="utf-8", newline="") as file:
            file.writelines(lines)


def _check_output(out: Path) -> None:
    if out.suffix.lower() in (".parquet", ".gz", ".zip", ".jsonl", ".tsv"):
        raise InputError(f"a simulated tape is plain CSV, so {out} would be a misleading name")
    if out.is_file():
        with out.open("rb") as file:
            if (header := file.readline(100)) and not header.startswith((b"time,close,true_variance", b"time,S1")):
                raise InputError(f"--out would overwrite {out}, which is not a simulated tape")
