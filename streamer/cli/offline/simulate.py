"""`volmon simulate` writes a simulated tape."""

from pathlib import Path

from streamer.cli.flags.declaring import flag
from streamer.cli.flags.options import PARAM, SEED, MonitorFlags
from streamer.common.errors import InputError

MOST_BARS = 10_000_000


def simulate(
    model: str | None = flag("NAME", "Any model, or a test market from garch0 to garch5. Default: garch."),
    param: list[str] | None = PARAM,
    bars: int | None = flag("N", "How many. Default: 2,520; 500 for a test market.", min=1, max=MOST_BARS),
    bar: str | None = flag("LENGTH", "Default: 1d, on weekdays. Shorter bars run round the clock."),
    seed: int | None = SEED,
    config: Path | None = flag("FILE", "Simulate the model that volmon fit wrote."),
    out: Path | None = flag("FILE", "Default: standard output."),
) -> None:
    """Write a simulated tape, with its true annualised variance beside each close.

    A parameter that is not given takes a typical value. A factor model gives a column of closes for each asset.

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
