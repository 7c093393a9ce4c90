"""This module runs the factor model as a filter, one step a bar, from a fitted model or from its own warm-up."""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike, NDArray

from filters.factor.beliefs import Reading, read_bar
from filters.factor.forecast import CovarianceForecast
from filters.factor.learning import MEMORY, principal_factors, regress
from filters.factor.model import FactorModel
from filters.stale import STALE_RUN
from filters.types import Floats, State

WARM_UP = 60  # bars before a filter with no model starts
PROBATION = 20  # returns before a new asset counts towards the factors
_DELISTED = 60  # bars without a return, after which an asset leaves the forecast until it is back
_DEPTH = 9.0  # how far a learned log variance may sink below the common one: twins must not take it to minus infinity

# The dynamics of series that no model describes. They have no units, and the jump size is in standard deviations.
_FACTOR_PHI, _FACTOR_SIGMA = 0.98, 0.2
_RESIDUAL_PHI, _RESIDUAL_SIGMA = 0.97, 0.15
_JUMP_PROBABILITY, _JUMP_SIZE = 0.02, 3.5
_FIRST_DOUBT = 0.3  # the starting variance of the belief about a log variance


@dataclass(frozen=True, slots=True)
class FactorEstimate:
    """This splits one bar into factors, and forecasts the next. An asset that is missing or warming up has NaN."""

    factor_returns: Floats
    expected: Floats  # each asset's return, as the other assets imply it
    surprise: Floats  # the return less `expected`, in standard deviations
    log_score: float  # the normal log density of the returns under the previous forecast
    forecast: CovarianceForecast


@dataclass(slots=True)
class _Panel:
    """A panel holds every array that a running filter keeps."""

    # By series, factors first. `mean` and `doubt` are the mean and the variance of the next bar's log variance.
    mean: Floats
    doubt: Floats
    level: Floats
    phi: Floats
    sigma: Floats
    learns: NDArray[np.bool_]  # false where a fitted model fixes the parameters
    gamma: Floats  # by factor; all that follow are by asset
    loadings: Floats
    jump_probability: Floats
    jump_size: Floats
    moments: Floats  # this and the next are the state of `regress`
    counts: Floats
    admitted: NDArray[np.bool_]  # whether it counts towards the factors yet
    zeros: Floats  # returns of zero in a row
    absent: Floats  # bars in a row without a return

    @classmethod
    def empty(cls, factors: int) -> "_Panel":
        flat = np.zeros(factors)
        none = np.zeros(0)
        return cls(
            mean=flat.copy(), doubt=flat + _FIRST_DOUBT, level=flat.copy(), phi=flat + _FACTOR_PHI,
            sigma=flat + _FACTOR_SIGMA, learns=flat == 0, gamma=flat, loadings=np.zeros((0, factors)),
            jump_probability=none, jump_size=none, moments=np.zeros((0, factors + 1, factors + 1)), counts=none,
            admitted=none > 0, zeros=none, absent=none,
        )  # fmt: skip

    def widen(self, assets: int) -> None:
        added = assets - len(self.loadings)
        starts = {"doubt": _FIRST_DOUBT, "phi": _RESIDUAL_PHI, "sigma": _RESIDUAL_SIGMA, "learns": True}
        for name in (field.name for field in fields(self) if field.name != "gamma"):
            old = getattr(self, name)
            setattr(self, name, np.concatenate([old, np.full((added, *old.shape[1:]), starts.get(name, 0), old.dtype)]))


class FactorFilter:
    """This filter gives a `FactorEstimate` for each bar of log returns. It is deterministic, and linear in assets.

    Without a model it learns up to `factors` factors, one for every three assets present in the warm-up. With one,
    the model's parameters stay fixed and only assets beyond the model's are learned.

    >>> from filters.factor import example_model
    >>> model = example_model(assets=4, factors=1)
    >>> live = FactorFilter(model)
    >>> [live.update(bar) for bar in model.simulate(100).returns][-1].surprise.shape
    (4,)
    """

    def __init__(self, model: FactorModel | None = None, *, factors: int = 6) -> None:
        if factors < 1:
            raise ValueError(f"factors must be at least 1, not {factors}")
        self._factors = factors
        self._warm_up = np.zeros((0, 0))
        self._panel = None if model is None else _panel_of(model)

    def update(self, returns: ArrayLike) -> FactorEstimate | None:
        """Advance one bar; None while warming up. NaN is a missing return, and a longer row adds assets."""
        row = np.array(returns, np.float64)
        known = self._warm_up.shape[1] if self._panel is None else len(self._panel.loadings)
        if row.ndim != 1 or len(row) < known:
            raise ValueError(f"a bar must be a row of at least {known} returns, with NaN for any that is missing")
        if (np.abs(row) > 1e6).any():
            raise ValueError("a return must be a number of plausible size, or NaN when it is missing")
        if self._panel is None:
            self._panel = self._warm(row)
            return None
        if len(row) > known:
            self._panel.widen(len(row))
        return _step(self._panel, row)

    def save(self) -> State:
        panel = self._panel and {field.name: getattr(self._panel, field.name).copy() for field in fields(_Panel)}
        return {"warm_up": self._warm_up.copy(), "panel": panel}

    def restore(self, state: State) -> None:
        """Go on exactly from what `save` gave."""
        try:
            panel = state["panel"] and _Panel(**{name: np.array(value) for name, value in state["panel"].items()})
            self._warm_up = np.array(state["warm_up"])
            self._panel = panel
        except (KeyError, TypeError, AttributeError):
            raise ValueError("this is not the state of a factor filter") from None

    def _warm(self, row: Floats) -> _Panel | None:
        past = self._warm_up[1 - WARM_UP :]
        bars = np.vstack([np.pad(past, ((0, 0), (0, len(row) - past.shape[1])), constant_values=math.nan), row])
        moving = (np.abs(bars) > 0).sum(axis=0) >= PROBATION
        if len(bars) < WARM_UP or moving.sum() < 2:
            self._warm_up = bars
            return None
        self._warm_up = np.zeros((0, 0))
        factors = max(1, min(self._factors, int(moving.sum()) // 3, WARM_UP // 3))
        panel = _Panel.empty(factors)
        panel.widen(len(row))
        reading = Reading.blank(len(row), factors)
        for returns, scores in zip(bars, principal_factors(bars[:, moving], factors), strict=True):
            reading.factors[:] = scores
            regress(returns, np.isfinite(returns) * 1.0, reading, panel.counts, panel.moments, panel.loadings)
        _admit(panel, moving)
        _normalise(panel)
        return panel


def _panel_of(model: FactorModel) -> _Panel:
    panel = _Panel.empty(model.factors)
    panel.widen(model.assets)
    for field in fields(model):
        setattr(panel, field.name, getattr(model, field.name).copy())
    panel.mean = model.level.copy()
    panel.doubt = model.stationary_variance
    panel.learns[:] = False
    panel.admitted[:] = True
    return panel


def _step(panel: _Panel, returns: Floats) -> FactorEstimate:
    assets, factors = panel.loadings.shape
    panel.zeros = np.where(np.isnan(returns), panel.zeros, np.minimum(panel.zeros + 1, STALE_RUN) * (returns == 0))
    returns[panel.zeros >= STALE_RUN] = math.nan
    present = ~np.isnan(returns)
    panel.absent = np.minimum(panel.absent + 1, _DELISTED) * ~present
    reading = Reading.blank(assets, factors)
    counted = np.where(panel.admitted, returns, math.nan)
    log_score = read_bar(
        counted, panel.loadings, panel.mean, panel.doubt, panel.jump_probability, panel.jump_size, reading
    )

    panel.mean = panel.level + panel.phi * (reading.mean - panel.level)
    panel.doubt = panel.phi**2 * reading.doubt + panel.sigma**2
    panel.mean[:factors] -= panel.gamma * reading.shock[:factors]
    panel.doubt[:factors] += panel.gamma**2 * reading.shock_doubt[:factors]
    if panel.learns[-1] and (present & panel.admitted).any():
        _learn(panel, returns, reading)
    return FactorEstimate(reading.factors, reading.expected, reading.surprise, log_score, _forecast(panel))


def _learn(panel: _Panel, returns: Floats, reading: Reading) -> None:
    factors = len(panel.gamma)
    learns = panel.learns[factors:]
    weights = np.where(panel.admitted, 1 / reading.variances[factors:], 1.0) * (learns & ~np.isnan(returns))
    regress(returns, weights, reading, panel.counts, panel.moments, panel.loadings)
    if not panel.admitted.all():
        _admit(panel, ~panel.admitted & (panel.counts >= PROBATION) & (panel.moments[:, -1, -1] > 0))
    common = np.exp(panel.mean[:factors])
    floor = np.log(np.concatenate([np.full(factors, common.max()), panel.loadings**2 @ common + 1e-100])) - _DEPTH
    np.maximum(panel.mean, floor, out=panel.mean, where=panel.learns)
    panel.level += panel.learns * (panel.mean - panel.level) / MEMORY
    np.copyto(panel.jump_size, _JUMP_SIZE * np.exp(panel.mean[factors:] / 2), where=learns)
    if panel.learns[0]:
        _normalise(panel)


def _admit(panel: _Panel, new: NDArray[np.bool_]) -> None:
    """Count assets towards the factors, starting each residual at what its unweighted regression left over."""
    total = panel.moments[new, -1, -1]
    explained = (panel.loadings[new] * panel.moments[new, -1, :-1]).sum(axis=1)
    residual = np.maximum(total - explained, 0.2 * total)  # a short regression understates its residual
    series = len(panel.gamma) + np.flatnonzero(new)
    panel.level[series] = panel.mean[series] = np.log(residual)
    panel.moments[new] /= residual[:, None, None]
    panel.jump_probability[new], panel.jump_size[new] = _JUMP_PROBABILITY, _JUMP_SIZE * np.sqrt(residual)
    panel.admitted |= new


def _normalise(panel: _Panel) -> None:
    """Hold each factor's root mean square loading at 1, so that its scale cannot wander off."""
    sizes = np.sqrt((panel.loadings[panel.admitted] ** 2).mean(axis=0))
    sizes[sizes == 0] = 1.0
    panel.loadings /= sizes
    scales = np.append(sizes, 1.0)
    panel.moments *= scales[:, None] * scales
    shift = 2 * np.log(sizes)
    panel.mean[: len(sizes)] += shift
    panel.level[: len(sizes)] += shift


def _forecast(panel: _Panel) -> CovarianceForecast:
    factors = len(panel.gamma)
    variances = np.exp(panel.mean + panel.doubt / 2)
    unsteadiness = variances**2 * np.expm1(panel.doubt)  # the variance of each lognormal variance
    jumps = panel.jump_probability * panel.jump_size**2
    unsteadiness[factors:] += jumps * (1 - panel.jump_probability) * panel.jump_size**2
    blank = np.where(panel.admitted & (panel.absent < _DELISTED), 0.0, math.nan)
    residuals = variances[factors:] + jumps + blank
    return CovarianceForecast(panel.loadings + blank[:, None], variances[:factors], residuals, unsteadiness)
