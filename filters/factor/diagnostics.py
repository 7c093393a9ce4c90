"""These are MCMC convergence diagnostics, on chains split in halves. Draws are chains by sweeps by parameters."""

import numpy as np

from filters.types import Floats


def r_hat(draws: Floats) -> Floats:
    """Return the Gelman-Rubin split R-hat of each parameter, which is near 1 when the chains agree."""
    within, pooled = _variances(_halves(draws))
    return np.sqrt(pooled / within)


def effective_size(draws: Floats) -> Floats:
    """Return how many independent draws would estimate each mean as well (Geyer's initial monotone sequence)."""
    halves = _halves(draws)
    chains, length, _ = halves.shape
    within, pooled = _variances(halves)
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariances = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), axis=0)[: length // 2 * 2] / (length - 1)
    correlations = 1 - (within - covariances) / pooled
    pairs = np.minimum.accumulate(np.maximum(correlations[::2] + correlations[1::2], 0.0))
    return np.asarray(chains * length / np.maximum(2 * pairs.sum(axis=0) - 1, 1.0))


def factor_support(loadings: Floats) -> Floats:
    """Return, by factor, the squared signal-to-noise ratio of the loadings that the others cannot imitate.

    `loadings` are draws by assets by factors. A factor's two strongest assets are left out, because it takes three
    to tell a factor from their residuals.
    """
    loadings = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)  # a factor's scale is not being tested
    ratios = []
    for factor in range(loadings.shape[2]):
        weakest = np.argsort(np.abs(_distinct(loadings, factor).mean(axis=0)))[:-2]
        distinct = _distinct(loadings[:, weakest], factor)
        ratios.append((distinct.mean(axis=0) ** 2).sum() / (distinct.var(axis=0).sum() + 1e-12))
    return np.array(ratios)


def _distinct(loadings: Floats, factor: int) -> Floats:
    column, others = loadings[:, :, [factor]], np.delete(loadings, factor, axis=2)
    return np.asarray((column - others @ (np.linalg.pinv(others) @ column))[:, :, 0])


def _halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _variances(halves: Floats) -> tuple[Floats, Floats]:
    within = halves.var(axis=1, ddof=1).mean(axis=0) + 1e-300
    return within, within * (1 - 1 / halves.shape[1]) + halves.mean(axis=1).var(axis=0, ddof=1)
