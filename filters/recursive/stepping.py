"""These kernels step a recursive model and forecast with it between refits, for Python and for compiled callers."""

import math
from typing import Any

import numpy as np
from numba import carray

from filters import columns
from filters.kernels import special
from filters.kernels.addresses import pointer, record_at, scratch
from filters.kernels.jit import kernel
from filters.kernels.records import Record
from filters.recursive import kernels
from filters.recursive.ring import CAPACITY, COUNT, DUE_AT
from filters.types import Floats

special.link()


class Running(Record):
    """This record holds a `Recursion`'s numbers, and the addresses of the arrays that a step changes."""

    omega: float
    mu: float
    nu: float
    floor: float
    band: float  # the volatility is multiplied and divided by this for its 90% band
    quantile: float  # this and the next are the value at risk and the expected shortfall at unit variance
    shortfall: float
    logarithmic: bool
    order: int  # the number of lags
    weights: int  # this and the next are addresses of arrays of 3 rows by `order`
    lags: int
    ring: int  # this and the next are a `ReturnRing`'s
    counts: int
    is_flat: bool  # the forecast is the same for every coming bar
    convexity: int  # the address of EGARCH's Jensen correction for each coming bar
    convexity_bars: int


@kernel
def advance(address: int, step: float, observations: Floats, table: Floats) -> int:
    """Take rows until the next would make a fit due, and give their number."""
    model = record_at(address, Running)
    ring, counts = carray(pointer(model.ring), (CAPACITY, 2), np.float64), carray(pointer(model.counts), 2, np.int64)
    taken = max(min(len(observations), counts[DUE_AT] - counts[COUNT] - 1), 0)
    for row in range(taken):
        ring[counts[COUNT] % CAPACITY, 0] = observations[row, columns.RETURN]
        ring[counts[COUNT] % CAPACITY, 1] = observations[row, columns.BARS]
        counts[COUNT] += 1
    filter_rows(address, step, observations[:taken], table)
    return int(taken)


@kernel
def filter_rows(address: int, step: float, observations: Floats, table: Floats) -> None:
    """Move the lags on by each row, and fill that row of the table."""
    model = record_at(address, Running)
    variances = carray(scratch(2), (2, 1), np.float64)
    lags = carray(pointer(model.lags), (3, model.order), np.float64)
    for row in range(len(observations)):
        observation, estimate = observations[row : row + 1], table[row : row + 1]
        _track(model, observation, lags, variances)
        kernels.review(observation, model.mu, model.nu, step, variances[0], estimate)
        kernels.describe(variances[1], model.mu, step, model.band, (model.quantile, model.shortfall), estimate)


@kernel
def forecast(address: int, paths: Floats) -> bool:
    """Fill the one row of `paths` with the coming variances. Return False if `convexity` is too short for that."""
    model = record_at(address, Running)
    path = paths[0]
    if model.logarithmic and len(path) > model.convexity_bars:
        return False
    lags = carray(pointer(model.lags), (3, model.order), np.float64).copy()
    unseen, variances = carray(scratch(2), (1, 2), np.float64), carray(scratch(2), (2, 1), np.float64)
    unseen[0, columns.RETURN], unseen[0, columns.BARS] = math.nan, 1.0
    convexity = carray(pointer(model.convexity), model.convexity_bars, np.float64)
    for bar in range(len(path)):
        if not (bar and model.is_flat):
            _track(model, unseen, lags, variances)
        path[bar] = variances[0, 0] * convexity[bar] if model.logarithmic else variances[0, 0]
    return True


@kernel
def _track(model: Any, observations: Floats, lags: Floats, variances: Floats) -> None:
    weights = carray(pointer(model.weights), (3, model.order), np.float64)
    kernels.track(observations, model.mu, model.omega, weights, model.logarithmic, model.floor, lags, variances)
