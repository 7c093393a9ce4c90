"""The risk-sensitive uGARCH filter sends more particles to where the variance is high.

The paper draws the variance's rise from a generalised Pareto. The transition's density is infinite at a rise of zero
and the Pareto's is not, which would give weights of infinite variance: so half the draws are the transition's.
"""

import math

from filters.kernels.jit import kernel, vector_kernel
from filters.kernels.maths import exp, f32, log, sqrt
from filters.kernels.random import Streams, fill_normal, fill_uniform
from filters.particle import layout as at
from filters.particle.engine import Weighing, advance
from filters.particle.ugarch import UGarch
from filters.particle.ugarch_kernels import GAIN, RISE, derive, expect, settle
from filters.types import Floats, Integers, Singles

_SHAPE, _SCALE = 0.49, 0.3  # of the Pareto; the scale is a share of the variance


@vector_kernel
def _observe(cloud: Singles, streams: Streams, numbers: Floats, move: f32, bars: f32) -> Weighing:
    fill_normal(streams, cloud[RISE])
    fill_uniform(streams, cloud[at.DRAWS])
    for i in range(cloud.shape[1]):
        gain, chance = cloud[GAIN, i], f32(2) * cloud[at.DRAWS, i]
        pareto = f32(_SCALE / _SHAPE) * (exp(f32(-_SHAPE) * log(chance)) - f32(1))
        cloud[RISE, i] = max(pareto, f32(0)) if chance < f32(1) else gain * cloud[RISE, i] * cloud[RISE, i]
    for i in range(cloud.shape[1]):
        gain, rise = cloud[GAIN, i], cloud[RISE, i]
        exponent = rise / (f32(2) * gain) - f32(1 + 1 / _SHAPE) * log(f32(1) + f32(_SHAPE / _SCALE) * rise)
        pareto_odds = exp(min(exponent, f32(40))) * sqrt(f32(2 * math.pi / _SCALE**2) * gain * rise)
        cloud[at.WEIGHT, i] *= f32(2) / (f32(1) + pareto_odds)  # the importance weight: transition / proposal
    return settle(cloud, numbers, move, bars)


@kernel
def _advance(place: Integers, table: Floats) -> None:
    advance(place, table, derive, _observe, expect)


class RiskSensitiveUGarch(UGarch):
    """This filter has the same model and posterior as `UGarch`, but samples them better when the variance leaps.

    >>> model = RiskSensitiveUGarch(seed=1)
    >>> calm = model.run([0.01, -0.01] * 150).volatility[-1]
    >>> bool(model.update(-0.06).volatility > calm)
    True
    """

    name = "ugarch-rs"
    _kernel = _advance
