"""Models by name. A model's module is imported only when it is asked for."""

import difflib
import inspect
from functools import cache
from importlib import import_module
from typing import Any

from numpy.typing import ArrayLike

from filters.base import DAY, Filter
from filters.results import Fit

MODELS = {
    "auto": ("filters.auto.model", "Auto"),
    "sv": ("filters.particle.sv", "StochasticVolatility"),
    "ugarch": ("filters.particle.ugarch", "UGarch"),
    "ugarch-rs": ("filters.particle.ugarch_rs", "RiskSensitiveUGarch"),
    "heston": ("filters.particle.heston", "Heston"),
    "three-halves": ("filters.particle.three_halves", "ThreeHalves"),
    "rolling": ("filters.recursive.rolling", "Rolling"),
    "ewma": ("filters.recursive.ewma", "Ewma"),
    "garch": ("filters.recursive.garch", "Garch"),
    "gjr": ("filters.recursive.gjr", "Gjr"),
    "egarch": ("filters.recursive.egarch", "Egarch"),
    "hmm": ("filters.regimes.hmm", "HiddenMarkov"),
}


def create(model: str, /, *, step: float = DAY, seed: int = 0, **parameters: Any) -> Filter:
    """Make a filter. A parameter that is given stays fixed; one that is left out is learned."""
    kind = model_class(model)
    accepted = _arguments(kind)
    for name in parameters:
        if name not in accepted:
            choices = [choice for choice in accepted if choice not in ("step", "seed")]
            raise ValueError(f"the model {model!r} has no parameter {name!r}; {suggestion(name, choices)}")
    if "seed" in accepted:
        parameters["seed"] = seed
    return kind(step=step, **parameters)


def fit(model: str, returns: ArrayLike, /, **options: Any) -> Fit:
    """Estimate a model's parameters from log returns."""
    return model_class(model).fit(returns, **options)


def model_class(model: str) -> type[Filter]:
    if model not in MODELS:
        raise ValueError(f"there is no model {model!r}; {suggestion(model, list(MODELS))}")
    module, name = MODELS[model]
    kind: type[Filter] = getattr(import_module(module), name)
    return kind


def suggestion(word: str, choices: list[str]) -> str:
    """The second half of a sentence that refuses `word`."""
    if close := difflib.get_close_matches(word, choices, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(choices)}" if choices else "there are none to set"


@cache
def _arguments(kind: type[Filter]) -> list[str]:
    return list(inspect.signature(kind).parameters)
