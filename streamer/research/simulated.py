"""This module writes a simulated market as a tape that replay reads with no flags."""

import itertools
import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from filters import Simulation
from filters.base import DAY as TRADING_DAY
from filters.checks import whole
from filters.factor.model import VARIANTS, example_model
from filters.particle.garch_sets import GARCH_SETS, simulate_garch_set
from filters.types import Floats, Integers
from streamer.common.errors import InputError, as_input_error
from streamer.common.times import DAY, format_time, parse_duration
from streamer.monitor.settings import Settings
from streamer.research.models import create_model

FIRST_PRICE = 100.0
_MOST_CELLS = 20_000_000
_FIRST_DAY, _LAST_DAY = np.datetime64("2000-01-03"), np.datetime64("2199-12-31")


def simulated_tape(settings: Settings, bars: int | None) -> Iterator[str]:
    """Return the lines of a CSV file. The first close has no return, and so no true variance."""
    length = parse_duration(settings.only_bar() or "1d")
    if not length or DAY % length:
        raise InputError(f"a simulated bar must divide a day, as 1s, 5m and 1d do, but {settings.bar} does not")
    if settings.seed < 0:
        raise InputError(f"the seed of a simulation must be at least 0, not {settings.seed}")
    bars = bars or (500 if settings.model in GARCH_SETS else 2520)
    times = _times(bars + 1, length)
    if settings.model in VARIANTS:
        returns = _panel(settings, bars) * (1.0 if length == DAY else math.sqrt(length / (365 * DAY) / TRADING_DAY))
        header = ["time", *(f"S{asset + 1}" for asset in range(returns.shape[1]))]
        cells: Iterable[Iterable[object]] = _prices(returns)
    else:
        market = _market(settings, bars, TRADING_DAY if length == DAY else length / (365 * DAY))
        header = ["time", "close", "true_variance"]
        cells = zip(_prices(market.returns), itertools.chain([""], market.variance), strict=True)
    rows = ([format_time(int(time), length == DAY), *map(str, row)] for time, row in zip(times, cells, strict=True))
    return (",".join(row) + "\n" for row in itertools.chain([header], rows))


def _prices(returns: Floats) -> Floats:
    levels: Floats = np.insert(returns, 0, 0.0, axis=0).cumsum(axis=0)
    if not np.all(np.abs(levels) < 500):
        raise InputError("the simulated price runs out of range: parameters are per bar, for returns such as 0.01")
    return FIRST_PRICE * np.exp(levels)


def _panel(settings: Settings, bars: int) -> Floats:
    if unknown := settings.parameters.keys() - {"assets", "factors"}:
        raise InputError(f"a simulated factor market takes only assets and factors, not {min(unknown)!r}")
    with as_input_error():
        assets = whole("assets", settings.parameters.get("assets", 10), 1, max(1, _MOST_CELLS // bars))
        factors = whole("factors", settings.parameters.get("factors", min(3, assets)), 1, assets)
        return example_model(settings.model, assets, factors, settings.seed).simulate(bars, settings.seed).returns


def _times(count: int, length: int) -> Integers:
    days = np.busday_offset(_FIRST_DAY, np.arange(count) // (DAY // length), weekmask=[1] * 5 + [length < DAY] * 2)
    if days[-1] > _LAST_DAY:
        raise InputError(f"{count - 1:,} bars would run past {_LAST_DAY}: ask for fewer, or for a shorter --bar")
    times: Integers = days.astype(np.int64) * DAY + np.arange(count) % (DAY // length) * length
    return times


def _market(settings: Settings, bars: int, step: float) -> Simulation:
    if settings.model not in GARCH_SETS:
        return create_model(settings.model, settings.parameters, step).simulate(bars, settings.seed)
    if settings.parameters:
        raise InputError(f"{settings.model} is a fixed test market and takes no --param")
    return simulate_garch_set(settings.model, bars, settings.seed, step)


def write_simulated_tape(settings: Settings, bars: int | None, out: Path | None) -> None:
    """Write to the file `out`, or else to standard output."""
    if out is not None:
        _check_output(out)
    lines = simulated_tape(settings, bars)
    with out.open("w", encoding="utf-8", newline="") if out else nullcontext(sys.stdout) as file:
        file.writelines(lines)


def _check_output(out: Path) -> None:
    if out.suffix.lower() in (".parquet", ".gz", ".zip", ".jsonl", ".tsv"):
        raise InputError(f"a simulated tape is plain CSV, so {out} would be a misleading name")
    if out.is_file():
        with out.open("rb") as file:
            if (header := file.readline(100)) and not header.startswith((b"time,close,true_variance", b"time,S1")):
                raise InputError(f"--out would overwrite {out}, which is not a simulated tape")
