"""A plain joint particle filter with full covariance matrices. It shares no code with what it checks."""

import numpy as np


def joint_filter(model, returns, particles, seed=0):
    """The log-likelihood, and after each bar the forecast covariance of the next."""
    random, factors, loadings = np.random.default_rng(seed), model.factors, model.loadings
    cloud = model.level + np.sqrt(model.stationary_variance) * random.standard_normal((particles, len(model.level)))
    total, forecasts = 0.0, []
    for row in returns:
        seen = ~np.isnan(row)
        common, own = np.hsplit(np.exp(cloud), [factors])
        own = own + (random.random(own.shape) < model.jump_probability) * model.jump_size**2
        covariances = np.einsum("ik,nk,jk->nij", loadings[seen], common, loadings[seen])
        covariances += own[:, seen, None] * np.eye(seen.sum())
        # A draw of the factors given the row: an unconditional draw, corrected by the regression on what it missed.
        drawn = np.sqrt(common) * random.standard_normal(common.shape)
        missed = row[seen] - (drawn @ loadings.T + np.sqrt(own) * random.standard_normal(own.shape))[:, seen]
        solved = np.linalg.solve(covariances, np.stack([np.broadcast_to(row[seen], missed.shape), missed], axis=2))
        drawn += common * (solved[:, :, 1] @ loadings[seen])
        weights = np.exp(-(solved[:, :, 0] @ row[seen]) / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariances))
        total += np.log(weights.mean())
        centres = model.level + model.phi * (cloud - model.level)
        centres[:, :factors] -= model.gamma * drawn / np.sqrt(common)
        variances = weights @ np.exp(centres + model.sigma**2 / 2) / weights.sum()
        residuals = variances[factors:] + model.jump_probability * model.jump_size**2
        forecasts.append((loadings * variances[:factors]) @ loadings.T + np.diag(residuals))
        marks = (np.arange(particles) + random.random()) / particles
        parents = np.searchsorted(np.cumsum(weights[:-1]) / weights.sum(), marks)
        cloud = centres[parents] + model.sigma * random.standard_normal(cloud.shape)
    return total, np.array(forecasts)
