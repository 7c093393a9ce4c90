"""In factor stochastic volatility, many assets share a few factors, and each asset and factor has a log variance."""

from filters.factor.asymmetry import asymmetry
from filters.factor.evidence import evidence
from filters.factor.fitting import fit_factors
from filters.factor.likelihood import log_likelihood
from filters.factor.live import FactorFilter
from filters.factor.model import FactorModel, example_model

__all__ = ["FactorFilter", "FactorModel", "asymmetry", "evidence", "example_model", "fit_factors", "log_likelihood"]
