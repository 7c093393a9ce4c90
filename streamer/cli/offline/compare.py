"""`volmon compare` tests symbols for asymmetry, and compares factor models."""

from typing import Any

from streamer.cli.flags.declaring import flag
from streamer.cli.flags.options import AS_JSON, BAR, SEED, SPLIT, parse_parameters
from streamer.cli.flags.tape_options import TapeFlags, TapePaths
from streamer.cli.printing import print_columns, print_json
from streamer.common.errors import as_input_error

_CLEAR = 3.0  # a log Bayes factor that counts as strong evidence: odds of twenty to one
_ERRORS = {
    "log_likelihood": "likelihood_error",
    "log_marginal": "standard_error",
    "log_bayes_factor": "log_bayes_factor_error",
}


def compare(
    paths: TapePaths,
    tape: TapeFlags,
    model: list[str] | None = flag("NAME", "msv, amsv, msvj or amsvj. Repeats. Default: all four."),
    param: list[str] | None = flag("KEY=VALUE", "factors, sweeps or chains, as for volmon fit. Repeats."),
    particles: int = flag("N", "In each run of the likelihood.", default=500, min=10, max=100_000),
    bar: str | None = BAR,
    split: list[str] | None = SPLIT,
    seed: int | None = SEED,
    as_json: bool = AS_JSON,
) -> None:
    """Test each symbol for asymmetry, and weigh the factor models against each other by Bayes factors.

    With fewer than three symbols there is only the test.

    \b
    Example:
      volmon compare stocks.csv --model msv --model amsv --param factors=2
    """
    from filters.factor.model import VARIANTS, variant
    from streamer.research.factor_fitting import FitOptions, ReturnsTable, asymmetries
    from streamer.research.series import collect_series

    names = list(dict.fromkeys(model or VARIANTS))
    with as_input_error():
        for name in names:
            variant(name)
    options = FitOptions.of(parse_parameters(param), seed)
    series = collect_series(tape.open(paths, bar=bar, split=split))
    models = ReturnsTable.of(series).compare_models(names, options, particles) if model or len(series) >= 3 else {}
    symbols = asymmetries(series)
    if as_json:
        print_json({"asymmetry": symbols, "models": models})
        return
    print("Asymmetry: the mean absolute return after a fall, over that after a rise")
    rows = [("symbol", "ratio", "standard error", "p-value")]
    for symbol, one in symbols.items():
        rows.append((symbol, f"{one['ratio']:.3f}", f"{one['standard_error']:.3f}", f"{one['p_value']:.2g}"))
    print_columns(rows)
    if models:
        _print_models(models)


def _print_models(models: dict[str, dict[str, Any]]) -> None:
    print("\nFactor models, best first, each figure with its sampling error")
    rows = [["model", "log-likelihood", "log marginal likelihood", "log Bayes factor"]]
    for name, one in models.items():
        rows.append([name, *(f"{one[key]:,.1f} ± {one[error]:.1f}" for key, error in _ERRORS.items())])
    print_columns(rows)
    best, *rivals = models
    if rivals:
        close = [n for n in rivals if -models[n]["log_bayes_factor"] < _CLEAR + 2 * models[n]["log_bayes_factor_error"]]
        print(f"{best} leads, but not clearly over {' or '.join(close)}." if close else f"The data favour {best}.")
    for name, one in models.items():
        for warning in one["warnings"]:
            print(f"{name}: {warning}")
