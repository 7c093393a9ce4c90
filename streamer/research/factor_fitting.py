"""This module fits factor models to many symbols at once, and compares their evidence."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Self

import msgspec
import numpy as np

from filters.factor import asymmetry, evidence
from filters.factor.fitting import FactorFit, fit_factors
from filters.factor.panel import FEWEST_RETURNS
from filters.types import Floats
from streamer.common.errors import InputError, as_input_error, warn
from streamer.common.progress import progress_line
from streamer.common.wording import printable
from streamer.config.strict_toml import convert
from streamer.files.factor_models import write_factor_model
from streamer.research.series import ReturnSeries
from streamer.schema.formats import FACTOR_MODEL
from streamer.schema.groups import FactorModelFile
from streamer.schema.records import MOST_FACTORS

_MOST_LONE_BARS = 0.5  # the share of bars that may hold a single symbol


class FitOptions(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """These options say how a factor model is fitted."""

    factors: Annotated[int, msgspec.Meta(ge=1, le=MOST_FACTORS)] | None = None  # default: min(symbols // 3, 3)
    sweeps: Annotated[int, msgspec.Meta(ge=100)] = 3000
    chains: Annotated[int, msgspec.Meta(ge=1, le=16)] = 2
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0

    @classmethod
    def of(cls, given: Mapping[str, Any], seed: int | None = None) -> Self:
        """Take the options from --param, and from --seed, which wins."""
        if seed is not None and seed < 0:
            raise InputError(f"--seed must be at least 0, not {seed}")
        with as_input_error("--param: "):
            return convert(given if seed is None else {**given, "seed": seed}, cls)


@dataclass(frozen=True)
class ReturnsTable:
    """This table holds several symbols' returns on common bars."""

    symbols: tuple[str, ...]
    moves: Floats  # bars by symbols: returns scaled to one average bar, and NaN where a symbol has none
    step: float  # the length of a bar, in years of trading

    @classmethod
    def of(cls, series: Mapping[str, ReturnSeries]) -> Self:
        kept = {symbol: one for symbol, one in series.items() if np.count_nonzero(one.moves) >= FEWEST_RETURNS}
        if len(kept) < 3:
            raise InputError(f"a factor model needs 3 symbols of {FEWEST_RETURNS} moves, and there are {len(kept)}")
        if short := [symbol for symbol in series if symbol not in kept]:
            warn(f"Left out, with fewer than {FEWEST_RETURNS} returns that are not zero: {', '.join(short)}.")
        times = np.unique(np.concatenate([one.times for one in kept.values()]))
        moves = np.full((len(times), len(kept)), np.nan)
        for column, one in enumerate(kept.values()):
            moves[np.searchsorted(times, one.times), column] = one.moves
        if (np.isfinite(moves).sum(axis=1) == 1).mean() > _MOST_LONE_BARS:
            raise InputError("most bars hold one symbol only: bring the symbols to the same times with --bar")
        return cls(tuple(kept), moves, float(np.median([one.step for one in kept.values()])))

    def fit(self, name: str, options: FitOptions) -> FactorFit:
        chosen: dict[str, Any] = msgspec.structs.asdict(options)
        chosen["factors"] = options.factors or min(len(self.symbols) // 3, 3)
        with progress_line() as show, as_input_error():
            return fit_factors(name, self.moves, progress=lambda share: show(f"Fitting {name}: {share:.0%}"), **chosen)

    def save(self, fit: FactorFit, out: Path) -> None:
        values = {field.name: getattr(fit.model, field.name).tolist() for field in fields(fit.model)}
        model = FactorModelFile(
            version=FACTOR_MODEL.version, model=fit.name, symbols=self.symbols, step=self.step, parameters=values
        )
        write_factor_model(model, out)

    def compare_models(self, names: list[str], options: FitOptions, particles: int) -> dict[str, dict[str, Any]]:
        """Return each model's evidence, best first, with its log Bayes factor against the best."""
        found = []
        for name in names:
            fit = self.fit(name, options)
            found.append((name, evidence(fit, particles=particles, seed=options.seed), fit.warnings))
        found.sort(key=lambda item: -item[1].log_marginal)
        best = found[0][1]
        weighed = {}
        for name, one, warnings in found:
            error = 0.0 if one is best else math.hypot(one.standard_error, best.standard_error)
            against_best = {"log_bayes_factor": one.log_marginal - best.log_marginal, "log_bayes_factor_error": error}
            weighed[name] = one._asdict() | against_best | {"warnings": warnings}
        return weighed


def asymmetries(series: Mapping[str, ReturnSeries]) -> dict[str, dict[str, float]]:
    """Test whether each symbol's moves are larger after falls than after rises, which is the leverage effect."""
    found = {}
    refusals = []
    for symbol, one in series.items():
        try:
            found[symbol] = asymmetry(one.moves)._asdict()
        except ValueError as error:
            refusals.append(f"{printable(symbol)}: {error}")
    if not found:
        raise InputError(refusals[0])
    for refusal in refusals:
        warn(f"{refusal}.")
    return found
