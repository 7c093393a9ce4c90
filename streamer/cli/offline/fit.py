"""`volmon fit` fits a model to tapes, and prints its parameters."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import Exit

from streamer.cli.flags.declaring import flag
from streamer.cli.flags.options import AS_JSON, BAR, PARAM, SPLIT, parse_parameters
from streamer.cli.flags.tape_options import TapeFlags, TapePaths
from streamer.cli.printing import print_columns, print_json
from streamer.common.wording import printable

if TYPE_CHECKING:
    from filters import Fit
    from filters.factor.fitting import FactorFit
    from streamer.research.factor_fitting import ReturnsTable


def fit(
    paths: TapePaths,
    tape: TapeFlags,
    model: str = flag("NAME", "The model to fit.", default="garch"),
    param: list[str] | None = PARAM,
    bar: str | None = BAR,
    split: list[str] | None = SPLIT,
    seed: int | None = flag("N", "The seed of a factor model's chains; no other fit is random. Default: 0."),
    out: Path | None = flag("FILE", "Write the parameters here, for --config."),
    as_json: bool = AS_JSON,
) -> None:
    """Fit a model to each symbol, and say how far to trust the result.

    Exits with status 1 if a symbol could not be fitted or did not converge; its parameters are not written.
    The factor models msv, amsv, msvj and amsvj fit all symbols together, and write a file for --group-model.

    \b
    Examples:
      volmon fit spx.csv --model gjr --param errors=t --out gjr.toml
      volmon replay spx.csv --config gjr.toml --out results
      volmon fit trades.csv --bar 5m --model hmm --param states=3
      volmon fit stocks.csv --model amsvj --param factors=3 --out stocks.json
    """
    from filters.factor.model import VARIANTS
    from streamer.research.factor_fitting import FitOptions, ReturnsTable
    from streamer.research.parameter_files import check_replaceable, fit_symbols
    from streamer.research.series import collect_series

    if out is not None:
        check_replaceable(out)
    given = parse_parameters(param)
    tapes = tape.open(paths, bar=bar, split=split)
    if model in VARIANTS:
        options = FitOptions.of(given, seed)
        table = ReturnsTable.of(collect_series(tapes))
        _print_factor_fit(fitted := table.fit(model, options), table, as_json)
        if out is not None:
            table.save(fitted, out)
        return
    fits, refusals = fit_symbols(tapes, model, given, out)
    if as_json:
        print_json({"symbols": fits, "refused": refusals})
    else:
        _print_fits(fits, refusals)
    if refusals or not all(result.converged for result in fits.values()):
        raise Exit(1)


def _print_fits(fits: dict[str, "Fit"], refusals: dict[str, str]) -> None:
    for symbol, result in fits.items():
        chosen = ", ".join([result.model, *(f"{name}={value}" for name, value in result.options.items())])
        print(f"{printable(symbol)}: {chosen}, on {result.observations:,} returns")
        rows = [("parameter", "estimate", "standard error")]
        for name, value in result.parameters.items():
            rows += _rows(name, value, result.standard_errors[name])
        print_columns(rows)
        half_life = "none" if result.half_life is None else f"{result.half_life:,.1f} bars"
        print(f"  log-likelihood {result.log_likelihood:,.3f}; half-life of a shock {half_life}\n  {result.verdict}\n")
    for symbol, reason in refusals.items():
        print(f"{printable(symbol)}: {reason}")


def _rows(name: str, value: Any, error: Any) -> Iterator[tuple[str, str, str]]:
    if isinstance(value, list):
        for position, pair in enumerate(zip(value, error, strict=True), start=1):
            yield from _rows(f"{name}[{position}]", *pair)
    else:
        yield name, f"{value:.6g}", "-" if math.isnan(error) else f"{error:.3g}"


def _print_factor_fit(fit: "FactorFit", table: "ReturnsTable", as_json: bool) -> None:
    described = [(_label(one.name, one.position, table.symbols, fit.model.factors), one) for one in fit.parameters]
    leaders = [table.symbols[leader] for leader in fit.leaders]
    if as_json:
        parameters = {label: dict(list(one._asdict().items())[2:]) for label, one in described}
        print_json({"model": fit.name, "leaders": leaders, "parameters": parameters, "warnings": fit.warnings})
        return
    print(f"{fit.name} on {len(table.symbols)} symbols and {len(table.moves):,} bars")
    print(f"Each factor is in the units of its leader: {printable(', '.join(leaders))}.")
    rows = [
        (label, f"{one.mean:.4g}", f"{one.standard_deviation:.2g}", f"{one.effective_size:.0f}", f"{one.r_hat:.2f}")
        for label, one in described
    ]
    print_columns([("parameter", "mean", "standard deviation", "effective draws", "R-hat"), *rows])
    print(*fit.warnings or ["The chains have settled, and the data support every factor."], sep="\n")


def _label(name: str, position: Sequence[int], symbols: Sequence[str], factors: int) -> str:
    numbered = [f"factor {number + 1}" for number in range(factors)]
    if name == "loadings":
        return f"loading[{symbols[position[0]]}, {numbered[position[1]]}]"
    owners = symbols if name.startswith("jump") else [*numbered, *symbols]
    return f"{name}[{owners[position[0]]}]"
