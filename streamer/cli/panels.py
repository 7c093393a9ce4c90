"""What `volmon fit` and `volmon compare` share for factor models: a tape as one table, and a fit with progress."""

import itertools
import logging
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Self

import msgspec
import numpy as np

from filters.factor.fitting import FactorFit, fit_factors
from filters.factor.panel import FEWEST_RETURNS
from filters.types import Floats
from streamer.cli.columns import print_columns
from streamer.cli.progress import with_progress
from streamer.common.errors import InputError
from streamer.common.text import printable
from streamer.config.strict_toml import convert
from streamer.monitor.groups.settings import MOST_FACTORS, ModelFile
from streamer.research.series import Series

_EMPTIEST = 0.5  # the share of bars that may hold a single symbol

log = logging.getLogger(__name__)


class FitOptions(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    factors: Annotated[int, msgspec.Meta(ge=1, le=MOST_FACTORS)] | None = None  # none: one for three symbols, up to 3
    sweeps: Annotated[int, msgspec.Meta(ge=100)] = 3000
    chains: Annotated[int, msgspec.Meta(ge=1, le=16)] = 2
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0

    @classmethod
    def of(cls, given: Mapping[str, Any], seed: int | None = None) -> Self:
        """From --param, and from --seed, which beats it."""
        if seed is not None and seed < 0:
            raise InputError(f"--seed must be at least 0, not {seed}")
        try:
            return convert(given if seed is None else {**given, "seed": seed}, cls)
        except ValueError as error:
            raise InputError(f"--param: {error}") from None


@dataclass(frozen=True)
class Table:
    symbols: tuple[str, ...]
    moves: Floats  # bars by symbols, NaN where a symbol has no bar
    step: float

    @classmethod
    def of(cls, series: Mapping[str, Series]) -> Self:
        kept = {symbol: one for symbol, one in series.items() if np.count_nonzero(one.moves) >= FEWEST_RETURNS}
        if len(kept) < 3:
            raise InputError(f"a factor model needs 3 symbols of {FEWEST_RETURNS} returns, and there are {len(kept)}")
        if short := [printable(symbol) for symbol in series if symbol not in kept]:
            log.warning("Left out, with fewer than %d returns: %s.", FEWEST_RETURNS, ", ".join(short))
        times = np.unique(np.concatenate([one.times for one in kept.values()]))
        moves = np.full((len(times), len(kept)), np.nan)
        for column, one in enumerate(kept.values()):
            moves[np.searchsorted(times, one.times), column] = one.moves
        if (np.isfinite(moves).sum(axis=1) == 1).mean() > _EMPTIEST:
            raise InputError("most bars hold one symbol only: bring the symbols to the same times with --bar")
        return cls(tuple(kept), moves, float(np.median([one.step for one in kept.values()])))

    def fit(self, name: str, options: FitOptions) -> FactorFit:
        shares = [0.0]
        factors = options.factors or min(len(self.symbols) // 3, 3)
        ticker: Any = with_progress(itertools.count(), lambda: f"Fitting {name}: {shares[0]:.0%}")

        def advance(share: float) -> None:
            shares[0] = share
            next(ticker)

        try:
            with closing(ticker):
                chosen: dict[str, Any] = msgspec.structs.asdict(options) | {"factors": factors}
                return fit_factors(name, self.moves, progress=advance, **chosen)
        except ValueError as error:
            raise InputError(str(error)) from None


def report_fit(fit: FactorFit, table: Table, out: Path | None, as_json: bool) -> None:
    """Print a factor model, and save it."""
    described = [(_label(one.name, one.position, table.symbols, fit.model.factors), one) for one in fit.parameters]
    leaders = [table.symbols[leader] for leader in fit.leaders]
    if as_json:
        parameters = {label: dict(list(one._asdict().items())[2:]) for label, one in described}
        document = {"model": fit.name, "leaders": leaders, "parameters": parameters, "warnings": fit.warnings}
        print(msgspec.json.format(msgspec.json.encode(document)).decode())
    else:
        print(f"{fit.name} on {len(table.symbols)} symbols and {len(table.moves):,} bars")
        print(f"Each factor is in the units of its leader: {printable(', '.join(leaders))}.")
        rows = [
            (label, f"{one.mean:.4g}", f"{one.standard_deviation:.2g}", f"{one.effective_size:.0f}", f"{one.r_hat:.2f}")
            for label, one in described
        ]
        print_columns([("parameter", "mean", "standard deviation", "effective draws", "R-hat"), *rows])
        print(*fit.warnings or ["The chains have settled, and the data support every factor."], sep="\n")
    if out is not None:
        values = {field.name: getattr(fit.model, field.name).tolist() for field in fields(fit.model)}
        ModelFile(version=1, model=fit.name, symbols=table.symbols, step=table.step, parameters=values).write(out)


def _label(name: str, position: Sequence[int], symbols: Sequence[str], factors: int) -> str:
    numbered = [f"factor {number + 1}" for number in range(factors)]
    if name == "loadings":
        return f"loading[{symbols[position[0]]}, {numbered[position[1]]}]"
    owners = symbols if name.startswith("jump") else [*numbered, *symbols]
    return f"{name}[{owners[position[0]]}]"
