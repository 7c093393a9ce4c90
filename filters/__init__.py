"""A volatility filter takes log returns one at a time, and gives an `Estimate` after each."""

from typing import TYPE_CHECKING

from filters.base import Filter
from filters.catalogue import MODELS as _MODELS
from filters.catalogue import create, fit
from filters.catalogue import model_class as _model_class
from filters.estimate import Estimate, Estimates
from filters.results import Fit, Simulation

if TYPE_CHECKING:
    from filters.auto.model import Auto
    from filters.particle.heston import Heston
    from filters.particle.sv import StochasticVolatility
    from filters.particle.three_halves import ThreeHalves
    from filters.particle.ugarch import UGarch
    from filters.particle.ugarch_rs import RiskSensitiveUGarch
    from filters.realised.har import Har
    from filters.realised.windows import Bipower, GarmanKlass, Parkinson, RogersSatchell, YangZhang
    from filters.recursive.egarch import Egarch
    from filters.recursive.ewma import Ewma
    from filters.recursive.garch import Garch
    from filters.recursive.gjr import Gjr
    from filters.recursive.rolling import Rolling
    from filters.regimes.hmm import HiddenMarkov
else:

    def __getattr__(name: str) -> type[Filter]:
        for model, (_, class_name) in _MODELS.items():
            if name == class_name:
                return _model_class(model)
        raise AttributeError(f"module 'filters' has no attribute {name!r}")


__all__ = [
    "Auto",
    "Bipower",
    "Egarch",
    "Estimate",
    "Estimates",
    "Ewma",
    "Filter",
    "Fit",
    "Garch",
    "GarmanKlass",
    "Gjr",
    "Har",
    "Heston",
    "HiddenMarkov",
    "Parkinson",
    "RiskSensitiveUGarch",
    "RogersSatchell",
    "Rolling",
    "Simulation",
    "StochasticVolatility",
    "ThreeHalves",
    "UGarch",
    "YangZhang",
    "create",
    "fit",
]
