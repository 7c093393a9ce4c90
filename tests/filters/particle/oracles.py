"""Exact filters on dense grids, written from the models' equations with scipy's densities and none of our kernels."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats


@dataclass
class Exact:
    """Annualised variances on a grid, and the posterior over them after each return."""

    grid: np.ndarray
    posteriors: np.ndarray
    log_scores: np.ndarray
    pits: np.ndarray

    @property
    def variance(self):
        return self.posteriors @ self.grid

    @property
    def log_mean(self):
        return self.posteriors @ np.log(self.grid)

    @property
    def log_spread(self):
        return np.sqrt(self.posteriors @ np.log(self.grid) ** 2 - self.log_mean**2)

    def below(self, variances):
        """The posterior probability of a variance under each of these."""
        cumulative = np.cumsum(self.posteriors, axis=1) - self.posteriors / 2
        return np.array([np.interp(v, self.grid, row) for v, row in zip(variances, cumulative, strict=True)])


def _filter(returns, grid, mass, transition, means, deviations):
    """`transition(move)`, `means` and `deviations` broadcast to [variance before, variance after]."""
    posteriors, scores, pits = [], [], []
    for move in returns:
        prior, z = mass[:, None] / mass.sum() * transition(move), (move - means) / deviations
        mass = (prior * np.exp(-(z**2) / 2) / (deviations * np.sqrt(2 * np.pi))).sum(axis=0)
        posteriors.append(mass / mass.sum())
        scores.append(np.log(mass.sum()))
        pits.append((prior * special.ndtr(z)).sum())
    return Exact(grid, np.array(posteriors), np.array(scores), np.array(pits))


def _rows_to_one(matrix):
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-300)


def _lognormal(edges, mean, spread):
    return np.diff(stats.lognorm.cdf(edges, spread, scale=mean * np.exp(-(spread**2) / 2)))


def sv(returns, step, level, phi, sigma):
    spread = sigma / np.sqrt(1 - phi**2)
    h = level + spread * np.linspace(-7, 7, 200)
    transition = _rows_to_one(stats.norm.pdf(h, level + phi * (h[:, None] - level), sigma))
    return _filter(returns, np.exp(h) / step, stats.norm.pdf(h, level, spread), lambda _: transition, 0, np.exp(h / 2))


def sv_tail_losses(exact, step, level, phi, sigma):
    """The 99% value at risk and expected shortfall after the last return."""
    h = np.log(exact.grid * step)
    mass = exact.posteriors[-1] @ _rows_to_one(stats.norm.pdf(h, level + phi * (h[:, None] - level), sigma))
    deviations = np.exp(h / 2)
    loss = optimize.brentq(lambda x: mass @ stats.norm.sf(x / deviations) - 0.01, 0, 1)
    return loss, mass @ (deviations * stats.norm.pdf(loss / deviations)) / 0.01


def ugarch(returns, step, mu, omega, alpha, beta, eta_spread):
    long_run = omega / (1 - alpha * eta_spread**2 - beta)
    edges = long_run * np.geomspace(0.1, 60, 701)
    v = np.sqrt(edges[1:] * edges[:-1])
    rise = (edges - omega - beta * v[:, None]) / (alpha * eta_spread**2 * v[:, None])
    transition = np.diff(stats.chi2.cdf(rise, 1), axis=1)
    return _filter(returns, v / step, _lognormal(edges, long_run, 0.4), lambda _: transition, mu, np.sqrt(v))


def heston(returns, step, mu, kappa, theta, xi, rho):
    """Equations 2.4 and 3.25 of Bosschaart, Spoor and Steenhuisen."""
    edges = theta * np.linspace(0, 4, 201) ** 2
    new = (edges[1:] + edges[:-1]) / 2
    old, scale = new[:, None], xi**2 * (1 - np.exp(-kappa * step)) / (4 * kappa)
    transition = np.diff(stats.ncx2.cdf(edges / scale, 4 * kappa * theta / xi**2, old * np.exp(-kappa * step) / scale))
    integral = (old + new) / 2 * step
    means = mu * step - integral / 2 + rho / xi * (new - old - kappa * theta * step + kappa * integral)
    mass = _lognormal(edges, theta, 0.7)
    return _filter(returns, new, mass, lambda _: transition, means, np.sqrt((1 - rho**2) * integral))


def three_halves(returns, step, mu, kappa, theta, xi, rho):
    """An Euler step in the log variance, which is not the scheme that the filter uses."""
    edges = np.geomspace(0.003, 6, 301)
    grid = np.sqrt(edges[1:] * edges[:-1])
    v = grid[:, None]
    means = (mu - v / 2) * step

    def transition(move):
        centre = np.log(v) + (kappa * (theta - v) - xi**2 * v / 2) * step + xi * rho * (move - means)
        return _rows_to_one(np.exp(-((np.log(grid) - centre) ** 2) / (2 * xi**2 * (1 - rho**2) * v * step)))

    mass = _lognormal(edges, theta * kappa / (kappa + xi**2 / 2), 0.7)
    return _filter(returns, grid, mass, transition, means, np.sqrt(v * step))
