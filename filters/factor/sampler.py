"""This module runs one Metropolis-within-Gibbs chain over the factor model's parameters and hidden paths."""

import math

import numpy as np

from filters.factor.conditionals import draw_factors, draw_loadings, find_jumps, shear
from filters.factor.mixture import GAMMA, LEVEL, Linear, draw_paths, kalman, linearise
from filters.factor.model import variant
from filters.factor.priors import Priors, natural, normal_log_density
from filters.kernels.random import fill_normal, seed_streams
from filters.types import Floats, Singles

_PROPOSALS = 3  # Metropolis steps on the dynamics in each sweep
_ACCEPTANCE = 0.3  # the rate to which their proposals are tuned


class Chain:
    """A chain takes standardised `returns`, with NaN where missing and the leaders first. Series list factors first."""

    def __init__(
        self, name: str, returns: Floats, loadings: Floats, levels: Floats, priors: Priors, random: np.random.Generator
    ) -> None:
        asymmetric, self._has_jumps = variant(name)
        bars, assets = returns.shape
        count = loadings.shape[1]
        self.returns, self.loadings = returns, loadings.copy()
        self._priors = priors
        self._random = random
        self.free = np.ones((4, count + assets), bool)
        self.free[GAMMA, count * asymmetric :] = False
        self.unbounded = priors.dynamics[0] * self.free  # see `priors.natural`
        self.unbounded[LEVEL] = levels
        self.paths = np.tile(levels, (bars, 1))  # the log variances, bars by series
        self.factors = np.zeros((bars, count))
        self.jumps, self.jump_chances = np.zeros((bars, assets)), np.zeros((bars, assets))
        self.jump_probability = np.full(assets, priors.jump_probability[0] / sum(priors.jump_probability))
        self.log_jump_size = np.full(assets, priors.log_jump_size[0])
        self._steps = np.tile(np.diag([0.2, 0.15, 0.12, 0.03]), (count + assets, 1, 1))  # proposal scales
        self._tunings = 0
        self._streams = seed_streams(int(random.integers(2**63)))  # quicker than `random` for whole paths
        self._means, self._variances = np.zeros((2, *self.paths.shape))

    def sweep(self, tune: bool = False) -> None:
        """Draw everything once. Sweeps that `tune` the proposals are not draws from the posterior."""
        centres, variances = self._given_paths()
        net = self.returns - self.jumps
        draw_factors(net, self.loadings, centres, variances, self._normals(self.factors), self.factors)
        self._draw_loadings(net, centres, variances)
        residuals = self.returns - self.factors @ self.loadings.T
        if self._has_jumps:
            self._draw_jumps(residuals, variances)
        moves = np.hstack([self.factors, residuals - self.jumps])
        linear = linearise(moves, self.paths, natural(self.unbounded), self._streams)
        self._draw_dynamics(linear, tune)
        dynamics = natural(self.unbounded)
        kalman(linear, dynamics, self._means, self._variances)
        draw_paths(linear, dynamics, self._means, self._variances, self._normals(moves), self.paths)

    def _normals(self, like: Floats) -> Singles:
        normals = np.empty(like.shape, np.float32)
        fill_normal(self._streams, normals.ravel())
        return normals

    def _given_paths(self) -> tuple[Floats, Floats]:
        """Return the factors' centres and all variances. With asymmetry, the next log variance informs this factor."""
        count = self.factors.shape[1]
        level, phi, sigma, gamma = natural(self.unbounded)[:, :count]
        centres = np.zeros_like(self.factors)
        variances = np.exp(self.paths, dtype=np.float32).astype(np.float64)
        if gamma.any():
            deviations = self.paths[:, :count] - level
            change = deviations[1:] - phi * deviations[:-1]
            centres[:-1] = change * np.sqrt(variances[:-1, :count]) * (-gamma / (gamma**2 + sigma**2))
            variances[:-1, :count] *= sigma**2 / (gamma**2 + sigma**2)
        return centres, variances

    def _draw_loadings(self, net: Floats, centres: Floats, variances: Floats) -> None:
        bars, count = self.factors.shape
        prior = self._priors.loading
        missing = np.isnan(net)
        weights = ~missing / variances[:, count:]
        filled = np.where(missing, 0.0, net)
        products = weights.T @ (self.factors[:, :, None] * self.factors[:, None, :]).reshape(bars, -1)
        targets = (weights * filled).T @ self.factors
        draw_loadings(products.reshape(-1, count, count), targets, prior, self._normals(targets), self.loadings)
        shear(net, centres, variances, prior, self._normals(targets[:count]), self.loadings, self.factors)
        for factor in range(count):
            self._rescale(factor, filled[:, factor], weights[:, factor])

    def _rescale(self, factor: int, leader: Floats, weights: Floats) -> None:
        """Scale a factor up and its free loadings down, which changes only the fit of its leader and the priors."""
        path, loadings = self.factors[:, factor], self.loadings[factor + 1 :, factor]
        rest = leader - self.factors[:, :factor] @ self.loadings[factor, :factor]
        precision = (weights * path) @ path
        growth = float((weights * path) @ rest / precision) + self._random.standard_normal() / math.sqrt(precision)
        if growth <= 0:
            return

        def log_prior(scale: float) -> float:
            loading, loading_sd = self._priors.loading
            level, level_sd = self._priors.level
            misfit = ((loadings / scale - loading) ** 2).sum() / loading_sd**2
            misfit += ((self.unbounded[LEVEL, factor] + 2 * math.log(scale) - level) / level_sd) ** 2
            return float(-misfit / 2 - (len(loadings) + 1) * math.log(scale))

        if -self._random.exponential() < log_prior(growth) - log_prior(1.0):
            path *= growth
            loadings /= growth
            self.paths[:, factor] += 2 * math.log(growth)
            self.unbounded[LEVEL, factor] += 2 * math.log(growth)

    def _draw_jumps(self, residuals: Floats, variances: Floats) -> None:
        """Draw where the jumps are and their typical size with the amounts integrated out, and then the amounts."""
        random = self._random
        bars, assets = residuals.shape
        find_jumps(residuals, variances, self.jump_probability, np.exp(self.log_jump_size), self.jump_chances)
        missing = np.isnan(residuals)
        bar, asset = np.nonzero((random.random(residuals.shape) < self.jump_chances) & ~missing)
        moves, calm = residuals[bar, asset], variances[bar, self.factors.shape[1] + asset]
        counts = np.bincount(asset, minlength=assets)
        hits, misses = self._priors.jump_probability
        self.jump_probability = random.beta(hits + counts, misses + bars - missing.sum(axis=0) - counts)

        def log_posterior(log_size: Floats) -> Floats:
            fit = normal_log_density(moves, 0.0, np.sqrt(calm + np.exp(2 * log_size[asset])))
            return np.bincount(asset, fit, assets) + normal_log_density(log_size, *self._priors.log_jump_size)

        step = 2.4 / np.sqrt(counts + self._priors.log_jump_size[1] ** -2)  # 2.4 posterior sds, roughly
        proposal = self.log_jump_size + step * self._normals(step)
        accepted = -random.exponential(size=assets) < log_posterior(proposal) - log_posterior(self.log_jump_size)
        self.log_jump_size = np.where(accepted, proposal, self.log_jump_size)
        share = 1 / (1 + calm * np.exp(-2 * self.log_jump_size[asset]))
        self.jumps.fill(0.0)
        self.jumps[bar, asset] = share * moves + np.sqrt(share * calm) * self._normals(moves)

    def _draw_dynamics(self, linear: Linear, tune: bool) -> None:
        """Take a random-walk Metropolis step on every series at once, with the log variances integrated out."""
        centre, sd = self._priors.dynamics

        def log_posterior(unbounded: Floats) -> Floats:
            misfit = (self.free * ((unbounded - centre) / sd) ** 2).sum(axis=0)
            return np.asarray(kalman(linear, natural(unbounded), self._means, self._variances) - misfit / 2)

        current = log_posterior(self.unbounded)
        for _ in range(_PROPOSALS):
            normals = self._normals(self.unbounded) * self.free
            steps = np.einsum("sij,js->is", self._steps, normals)
            proposed = log_posterior(self.unbounded + steps)
            chance = np.exp(np.minimum(np.fmax(proposed - current, -100.0), 0.0))
            accepted = self._random.random(len(chance)) < chance
            self.unbounded += steps * accepted
            current = np.where(accepted, proposed, current)
            if tune:  # robust adaptive Metropolis (Vihola, 2012): stretch or shrink along the step just tried
                self._tunings += 1
                stretch = np.sqrt(1 + min(1.0, 4 * self._tunings**-0.6) * (chance - _ACCEPTANCE)) - 1
                self._steps += np.einsum("is,js->sij", steps * stretch / (normals**2).sum(axis=0), normals)
