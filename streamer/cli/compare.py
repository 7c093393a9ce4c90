"""`volmon compare`."""

import logging
import math
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from typer import Option

from streamer.cli.columns import print_columns
from streamer.cli.options import Bar, Seed, Splits, parse_parameters
from streamer.cli.series import load_series
from streamer.cli.tape_options import TapeFlags, TapePaths
from streamer.common.errors import InputError
from streamer.common.text import printable

if TYPE_CHECKING:
    from streamer.cli.panels import FitOptions, Table
    from streamer.research.series import Series

_CLEAR = 3.0  # a log Bayes factor that counts as strong evidence: odds of twenty to one
_ERRORS = {
    "log_likelihood": "likelihood_error",
    "log_marginal": "standard_error",
    "log_bayes_factor": "log_bayes_factor_error",
}

log = logging.getLogger(__name__)


def compare(
    paths: TapePaths,
    tape: TapeFlags,
    model: Annotated[
        list[str] | None, Option(metavar="NAME", help="msv, amsv, msvj or amsvj. Repeats. Default: all four.")
    ] = None,
    param: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="factors, sweeps or chains, as for volmon fit. Repeats.")
    ] = None,
    particles: Annotated[int, Option(metavar="N", min=10, max=100_000, help="In each run of the likelihood.")] = 500,
    bar: Bar = None,
    split: Splits = None,
    seed: Seed = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of tables.")] = False,
) -> None:
    """Test each symbol for asymmetry, and weigh the factor models against each other by Bayes factors.

    With fewer than three symbols there is only the test.

    \b
    Example:
      volmon compare stocks.csv --model msv --model amsv --param factors=2
    """
    from filters.factor.model import VARIANTS, variant
    from streamer.cli.panels import FitOptions, Table

    names = list(dict.fromkeys(model or VARIANTS))
    try:
        for name in names:
            variant(name)
    except ValueError as error:
        raise InputError(str(error)) from None
    options = FitOptions.of(parse_parameters(param), seed)
    series = load_series(paths, tape, bar, split)
    models = _weigh(Table.of(series), names, options, particles) if model or len(series) >= 3 else {}
    symbols = _test(series)
    if as_json:
        print(msgspec.json.format(msgspec.json.encode({"asymmetry": symbols, "models": models})).decode())
        return
    print("Asymmetry: the mean absolute return after a fall, over that after a rise")
    rows = [
        (s, f"{one['ratio']:.3f}", f"{one['standard_error']:.3f}", f"{one['p_value']:.2g}")
        for s, one in symbols.items()
    ]
    print_columns([("symbol", "ratio", "standard error", "p-value"), *rows])
    if models:
        _print_models(models)


def _test(series: dict[str, "Series"]) -> dict[str, dict[str, float]]:
    from filters.factor import asymmetry

    found, refusals = {}, []
    for symbol, one in series.items():
        try:
            found[symbol] = asymmetry(one.moves)._asdict()
        except ValueError as error:
            refusals.append(f"{printable(symbol)}: {error}")
    if not found:
        raise InputError(refusals[0])
    for refusal in refusals:
        log.warning("%s.", refusal)
    return found


def _weigh(table: "Table", names: list[str], options: "FitOptions", particles: int) -> dict[str, dict[str, Any]]:
    """Each model's evidence, best first, with its log Bayes factor against the best."""
    from filters.factor import evidence

    found, warnings = {}, {}
    for name in names:
        fit = table.fit(name, options)
        found[name], warnings[name] = evidence(fit, particles=particles, seed=options.seed), fit.warnings
    ranked = sorted(found.items(), key=lambda item: -item[1].log_marginal)
    best = ranked[0][1]
    return {
        name: one._asdict()
        | {
            "log_bayes_factor": one.log_marginal - best.log_marginal,
            "log_bayes_factor_error": 0.0 if one is best else math.hypot(one.standard_error, best.standard_error),
            "warnings": warnings[name],
        }
        for name, one in ranked
    }


def _print_models(models: dict[str, dict[str, Any]]) -> None:
    print("\nFactor models, best first, each figure with its sampling error")
    rows = [
        (name, *(f"{one[key]:,.1f} ± {one[error]:.1f}" for key, error in _ERRORS.items()))
        for name, one in models.items()
    ]
    print_columns([("model", "log-likelihood", "log marginal likelihood", "log Bayes factor"), *rows])
    best, *rivals = models
    if rivals:
        close = [n for n in rivals if -models[n]["log_bayes_factor"] < _CLEAR + 2 * models[n]["log_bayes_factor_error"]]
        print(f"{best} leads, but not clearly over {' or '.join(close)}." if close else f"The data favour {best}.")
    for name, one in models.items():
        for warning in one["warnings"]:
            print(f"{name}: {warning}")
