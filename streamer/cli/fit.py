"""`volmon fit`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from typer import Exit, Option

from streamer.cli.columns import print_columns
from streamer.cli.options import Bar, Parameters, Splits, parse_parameters
from streamer.cli.series import load_series
from streamer.cli.tape_options import TapeFlags, TapePaths
from streamer.common.errors import InputError
from streamer.common.text import printable

if TYPE_CHECKING:
    from filters import Fit
    from streamer.research.series import Series


def fit(
    paths: TapePaths,
    tape: TapeFlags,
    model: Annotated[str, Option(metavar="NAME", help="The model to fit.")] = "garch",
    param: Parameters = None,
    bar: Bar = None,
    split: Splits = None,
    seed: Annotated[
        int | None, Option(metavar="N", help="The seed of a factor model's chains; no other fit is random. Default: 0.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the parameters here, for --config.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of tables.")] = False,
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
    from streamer.files.parameter_files import holds_only_a_fit, parameter_file
    from streamer.research.models import create_model

    if out is not None and out.is_file() and not holds_only_a_fit(out):
        raise InputError(f"--out would overwrite {out}, which holds more than an earlier fit")
    # A fit can take minutes, and would be lost.
    if out is not None and out.is_dir():
        raise InputError(f"--out must name a file, and {out} is a folder")
    if out is not None and not out.parent.is_dir():
        raise InputError(f"cannot write {out}: there is no folder {out.parent}")
    given = parse_parameters(param)
    if model in VARIANTS:
        from streamer.cli.panels import FitOptions, Table, report_fit

        options, table = FitOptions.of(given, seed), Table.of(load_series(paths, tape, bar, split))
        report_fit(table.fit(model, options), table, out, as_json)
        return
    create_model(model, given)  # refuse a mistake before a long tape is read
    series = load_series(paths, tape, bar, split)
    fits, refusals = _fit_each(model, given, series)
    if as_json:
        print(msgspec.json.format(msgspec.json.encode({"symbols": fits, "refused": refusals}, enc_hook=float)).decode())
    else:
        _print_fits(fits, refusals)
    sound = {symbol: result for symbol, result in fits.items() if result.converged}
    if out is not None and sound:
        lengths = {symbol: one.length for symbol, one in series.items()}
        out.write_text(parameter_file(sound, lengths, bar, shared=len(series) == 1), encoding="utf-8")
    if len(sound) < len(series):
        raise Exit(1)


def _fit_each(
    model: str, given: dict[str, Any], series: dict[str, "Series"]
) -> tuple[dict[str, "Fit"], dict[str, str]]:
    import filters

    fits, refusals = {}, {}
    for symbol, one in series.items():
        try:
            fits[symbol] = filters.fit(model, one.moves, step=one.step, **given)
        except ValueError as error:
            refusals[symbol] = str(error)
    if not fits:
        raise InputError(": ".join(next(iter(refusals.items()))))
    return fits, refusals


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
