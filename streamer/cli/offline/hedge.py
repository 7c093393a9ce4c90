"""`volmon hedge` prices an option, and shows what hedging it would have cost."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from streamer.cli.flags.declaring import flag, switch
from streamer.cli.flags.options import AS_JSON, BAR, PARAM, SPLIT, parse_fraction, parse_parameters
from streamer.cli.flags.tape_options import TapeFlags
from streamer.cli.printing import print_columns, print_json
from streamer.common.errors import InputError, as_input_error
from streamer.common.wording import formatted, printable

if TYPE_CHECKING:
    from streamer.research.hedges import Comparison, Contract, Hedger

DEFAULT_MODELS = ("auto", "garch", "ewma", "rolling")
_MODELS_HELP = f"Repeats. Default: {', '.join(DEFAULT_MODELS)}."


def hedge(
    tape: TapeFlags,
    paths: Annotated[list[Path] | None, Argument(metavar="TAPE", help="Default: a simulated market.")] = None,
    model: list[str] | None = flag("NAME", _MODELS_HELP),
    param: list[str] | None = PARAM,
    volatility: list[str] | None = flag("LEVEL", "Hedge at this constant volatility: 35%. Repeats."),
    strike: float | None = flag("PRICE", "Default: the last price; 100 if simulated."),
    expiry: int = flag("BARS", "The option's life.", default=21, min=1, max=100_000),
    rate: str = flag("LEVEL", "The yearly interest rate: 5%.", default="0%"),
    put: bool = switch("A put, not a call."),
    shares: int = flag("N", "The size of the contract.", default=100, min=1),
    market: str | None = flag("NAME", "With no tape: a model to simulate, or a volatility. Default: garch."),
    market_param: list[str] | None = flag("KEY=VALUE", "Of that model. Repeats."),
    options: int = flag("N", "How many options to simulate.", default=500, min=2, name="paths"),
    seed: int = flag("N", "The seed of all random numbers.", default=0, min=0),
    bar: str | None = BAR,
    split: list[str] | None = SPLIT,
    as_json: bool = AS_JSON,
) -> None:
    """Price a European option at each model's forecast volatility, and show what delta hedging would have cost.

    \b
    Examples:
      volmon hedge spx.csv --expiry 21 --rate 4%
      volmon hedge spx.csv --put --strike 5800 --model auto --model gjr
      volmon hedge --market 40% --strike 110 --expiry 25 --rate 5% --volatility 35% --volatility 40%
    """
    from streamer.research import hedges
    from streamer.research.series import collect_series

    if paths and (market or market_param):
        raise InputError("give a tape or --market, not both")
    if param and len(model or ()) != 1:
        raise InputError("--param needs exactly one --model to apply to")
    hedgers: dict[str, hedges.Hedger] = {
        name: (name, parse_parameters(param)) for name in model or (() if volatility else DEFAULT_MODELS)
    }
    hedgers |= {level: parse_fraction(level, "--volatility", "35%") for level in volatility or ()}
    with as_input_error():
        contract = hedges.Contract(strike, expiry, parse_fraction(rate, "--rate", "5%", largest=1), put, shares)
        if paths:
            series = collect_series(tape.open(paths, bar=bar, split=split))
        else:
            market = market or "garch"
            series = {f"simulated {market}": hedges.simulated(_market(market, market_param), contract, options, seed)}
        results = {symbol: hedges.compare(one, contract, hedgers, seed) for symbol, one in series.items()}
    if as_json:
        print_json({"symbols": results})
    else:
        for symbol, result in results.items():
            _print_comparison(symbol, contract, result)


def _market(name: str, pairs: list[str] | None) -> "Hedger":
    if name[0].isalpha():
        return name, parse_parameters(pairs)
    if pairs:
        raise InputError("--market-param needs --market to name a model")
    return parse_fraction(name, "--market", "40%")


def _print_comparison(symbol: str, contract: "Contract", result: "Comparison") -> None:
    print(
        f"{printable(symbol)}: a {'put' if contract.put else 'call'} on {contract.shares:,} shares at {result.spot:g}, "
        f"strike {result.strike:g}, {contract.bars} bars to expiry, interest {contract.rate:.2%}"
    )
    rows = [["now", "volatility", "price", "delta"]]
    for name, own in result.hedgers.items():
        rows.append([name, formatted(own.volatility, ".1%"), _money(own.price), formatted(own.delta, ".3f")])
    print_columns(rows)
    if result.options < 2:
        print("  Too few bars to hedge two such options in the past.\n")
        return
    print()
    rows = [[f"{result.options:,} past options", "mean premium", "mean cost", "spread of cost", "typical miss"]]
    for name, own in result.hedgers.items():
        cost = f"{_money(own.mean_cost)} ± {_money(own.cost_spread / math.sqrt(result.options))}"
        rows.append([name, _money(own.mean_premium), cost, _money(own.cost_spread), _money(own.typical_miss)])
    print_columns(rows)
    print("  The miss is the root mean square of the cost of hedging less the premium: lower is better.\n")


def _money(amount: float) -> str:
    return formatted(amount, ",.2f" if abs(amount) >= 1 else ".3g")
