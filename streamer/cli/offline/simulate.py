"""`volmon simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from streamer.cli.flags.options import MonitorFlags, Parameters, Seed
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
    from streamer.research.simulated import write_simulated_tape

    chosen = model or (None if config else "garch")
    settings = MonitorFlags(bar=bar, model=chosen, param=param, seed=seed, config=config).resolve()
    if not settings.parameters and any("parameters" in own for own in settings.symbols.values()):
        raise InputError(f"{config} holds parameters by symbol: fit one symbol, with --symbol, to simulate it")
    write_simulated_tape(settings, bars, out)
