"""This module finds the skewness and kurtosis of a return over many bars, for any model, and gives them as a shape.

A sum of returns is nearer to normal than each of them, but volatility can rise on the way, most of all after falls.
So the log of the model's variance forecast is taken as an AR(1), and its response to returns is measured as it runs.
"""

import math

from filters.kernels.jit import shared
from filters.kernels.records import Record
from filters.tails import NORMAL_FREEDOM, ReturnShape

_MEMORY = 1000  # bars
_PRIOR_BARS = 20  # the defaults of `VarianceDynamics` count as this many bars
_LARGEST_SURPRISE = 5.0  # in standard deviations
_FADING = 0.8  # returns and changes are summed with these decaying weights, so that a brief response counts less
_MOST_KURTOSIS, _MOST_SKEW = 8.0, 0.4  # kurtosis here is always excess kurtosis
_SKEWNESS_A_SKEW = 1.6  # the skewness for each unit of `skew`, in a ReturnShape with normal tails


class VarianceDynamics(Record):
    """This record holds running moments of the change in a model's log forecast."""

    bars: float = 0.0
    with_return: float = 0.0  # its covariance with the standardised return: the leverage
    with_square: float = 0.15  # and with that return's square
    change: float = 0.02  # its mean square
    mean: float = 0.0  # of the log forecast itself
    spread: float = 0.4  # that log's variance
    returns: float = 0.0  # fading sums: of standardised returns, of their squares less 1, and of the changes
    squares: float = 0.0
    changes: float = 0.0


@shared
def learn_dynamics(dynamics: VarianceDynamics, surprise: float, before: float, after: float) -> None:
    """Take a return in standard deviations, and the variance that was forecast before it and after it."""
    surprise = min(max(surprise, -_LARGEST_SURPRISE), _LARGEST_SURPRISE)
    step = min(max(math.log(after / before), -1.5), 1.5)
    dynamics.bars += 1
    dynamics.mean += (math.log(after) - dynamics.mean) / min(dynamics.bars, _MEMORY)
    rate = 1 / min(dynamics.bars + _PRIOR_BARS, _MEMORY)
    dynamics.returns = _FADING * dynamics.returns + surprise
    dynamics.squares = _FADING * dynamics.squares + surprise**2 - 1
    dynamics.changes = _FADING * dynamics.changes + step
    lasting = (1 - _FADING**2) * dynamics.changes
    dynamics.with_return += rate * (dynamics.returns * lasting - dynamics.with_return)
    dynamics.with_square += rate * (dynamics.squares * lasting - dynamics.with_square)
    dynamics.change += rate * (dynamics.changes * lasting - dynamics.change)
    dynamics.spread += rate * ((math.log(after) - dynamics.mean) ** 2 - dynamics.spread)


@shared
def shape_over(dynamics: VarianceDynamics, bars: float, variance: float, first: ReturnShape) -> ReturnShape:
    """Return the shape of the sum of the next `bars` returns, from its variance and the shape of the `first`."""
    if bars <= 1:
        return ReturnShape(variance, first.freedom, first.skew, first.mean)
    phi = min(max(1 - dynamics.change / (2 * dynamics.spread + 1e-12), 0.5), 0.995)  # the AR(1) coefficient
    # The variance that one bar's change adds to the later bars, summed over all bars: plain, and squared.
    reach, squared_reach = (1 - phi**bars) / (1 - phi), (1 - phi ** (2 * bars)) / (1 - phi**2)
    responses = (bars - reach) / (1 - phi)
    squared_responses = (bars - 2 * reach + squared_reach) / (1 - phi) ** 2
    bar_kurtosis = 6 / max(first.freedom - 4.0, 6 / _MOST_KURTOSIS)
    from_volatility = 6 * dynamics.with_square * responses + 3 * dynamics.change * squared_responses
    kurtosis = bar_kurtosis / bars + from_volatility / bars**2
    skew = first.skew / math.sqrt(bars) - 3 * dynamics.with_return * responses / bars**1.5 / _SKEWNESS_A_SKEW
    freedom = 4 + 6 / min(max(kurtosis, 6 / NORMAL_FREEDOM), _MOST_KURTOSIS)
    return ReturnShape(variance, freedom, min(max(skew, -_MOST_SKEW), _MOST_SKEW), 0.0)
