import math

import numpy as np
import pytest
from scipy import stats

from filters.likelihood import Likelihood, Limit, Unknown

SAMPLE = np.random.default_rng(0).normal(3, 2, 1000)
UNKNOWNS = {"mean": Unknown(0, 1), "deviation": Unknown(1, 1, low=0.01)}


def total(values):
    return float(stats.norm.logpdf(SAMPLE, values["mean"], values["deviation"]).sum())


def likelihood(unknowns, **more):
    return Likelihood("normal", {}, total, unknowns, len(SAMPLE), lambda values: 0.5, **more)


def test_a_normal_sample_gives_the_textbook_answer():
    result = likelihood(UNKNOWNS).fit()
    error = SAMPLE.std() / math.sqrt(1000)
    assert result.parameters == pytest.approx({"mean": SAMPLE.mean(), "deviation": SAMPLE.std()})
    assert result.standard_errors == pytest.approx({"mean": error, "deviation": error / math.sqrt(2)}, rel=1e-3)
    assert (result.half_life, result.verdict) == (1, "Converged to a clear maximum.")


def test_a_limit_is_kept_and_reported():
    result = likelihood(UNKNOWNS, limits=[Limit({"mean": 1}, 2.5)]).fit()
    assert result.parameters["mean"] == pytest.approx(2.5)
    assert math.isnan(result.standard_errors["mean"])
    assert "a bound was reached by mean" in result.verdict


def test_a_parameter_that_the_data_cannot_see_is_not_called_converged():
    result = likelihood(UNKNOWNS | {"idle": Unknown(0, 1)}).fit()
    assert not result.converged
    assert result.verdict.startswith("Did not converge")


def test_a_point_short_of_the_maximum_is_not_called_converged():
    short = {"mean": 2.7, "deviation": 2.0}
    assert not likelihood(UNKNOWNS).assess(short).converged
