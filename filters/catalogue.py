"""This module finds models by name. A model's module is imported only when it is asked for."""

import inspect
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any, cast

from numpy.typing import ArrayLike

from filters import plugins
from filters.base import DAY, Filter
from filters.results import Fit
from filters.suggestions import suggestion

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
    "parkinson": ("filters.realised.windows", "Parkinson"),
    "garman-klass": ("filters.realised.windows", "GarmanKlass"),
    "rogers-satchell": ("filters.realised.windows", "RogersSatchell"),
    "yang-zhang": ("filters.realised.windows", "YangZhang"),
    "bipower": ("filters.realised.windows", "Bipower"),
    "har": ("filters.realised.har", "Har"),
}


def create(model: str, /, *, step: float = DAY, seed: int = 0, **parameters: Any) -> Filter:
    """Make a filter. A parameter that is given stays fixed; one that is left out is learned.

    >>> round(float(create("ewma", decay=0.94).run([0.01, -0.01] * 150).volatility[-1]), 3)
    0.159
    """
    return instance_of(model_class(model), step, seed, parameters)


def instance_of(kind: type[Filter], step: float, seed: int, parameters: Mapping[str, Any]) -> Filter:
    """Make a filter of a class, which need not be in the catalogue."""
    accepted = _arguments(kind)
    for name in parameters:
        if name not in accepted:
            choices = [choice for choice in accepted if choice not in ("step", "seed")]
            raise ValueError(f"the model {kind.name!r} has no parameter {name!r}; {suggestion(name, choices)}")
    seeded = {"seed": seed} if "seed" in accepted else {}
    return kind(step=step, **parameters, **seeded)


def fit(model: str, returns: ArrayLike, /, **options: Any) -> Fit:
    """Estimate a model's parameters from log returns.

    >>> import numpy as np
    >>> market = create("garch", mu=0.0, omega=1e-5, alpha=0.1, beta=0.8).simulate(5000)
    >>> np.round(fit("garch", market.returns).parameters["alpha"], 1).ravel().tolist()
    [0.1]
    """
    return model_class(model).fit(returns, **options)


def model_class(model: str) -> type[Filter]:
    if model in MODELS:
        module, name = MODELS[model]
        kind = cast(type[Filter], getattr(import_module(module), name))
    elif model in (added := plugins.installed("model")):
        kind = cast(type[Filter], plugins.load("model", model, Filter))
        if getattr(kind, "name", None) != model:
            raise ValueError(f"the model {model!r} must have that as its `name`, and {added[model].value} has not")
    else:
        raise ValueError(f"there is no model {model!r}; {suggestion(model, [*MODELS, *added])}")
    return kind


@cache
def _arguments(kind: type[Filter]) -> list[str]:
    return [name for name, each in inspect.signature(kind).parameters.items() if each.kind != each.VAR_KEYWORD]
