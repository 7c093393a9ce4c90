import numpy as np
import pandas as pd
import pytest

from filters.factor import asymmetry


def test_the_ratio_of_the_sp500_from_2011_to_2020(data):
    closes = pd.read_csv(data / "judged/SPX.csv", index_col=0).iloc[:, -1]
    found = asymmetry(np.diff(np.log(closes["2011":"2021"])))
    assert found.ratio == pytest.approx(1.238, abs=0.005)
    assert found.p_value < 0.01


def test_error_and_p_value_are_honest_without_asymmetry():
    ratios, errors, p_values = np.transpose(
        [asymmetry(row) for row in np.random.default_rng(0).normal(size=(300, 500))]
    )
    assert ratios.mean() == pytest.approx(1, abs=0.015)
    assert errors.mean() == pytest.approx(ratios.std(), rel=0.15)
    assert 0.02 < (p_values < 0.05).mean() < 0.08


@pytest.mark.parametrize("returns", [[], [0.0] * 100, [0.01, -0.01] * 5])
def test_refuses_too_little(returns):
    with pytest.raises(ValueError, match="returns"):
        asymmetry(returns)
