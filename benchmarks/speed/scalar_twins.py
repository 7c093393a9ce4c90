"""The particle filters as one would first write them in numba: a particle at a time, in double precision.

Each gives the log-likelihood and the filtered variances (in `sv`, their logarithms): less than an `Estimate`.
"""

import math

import numpy as np
from numba import njit

compiled = njit(fastmath=True, error_model="numpy", forceinline=True)


@compiled
def normal_density(x, variance):
    return math.exp(-x * x / (2 * variance)) / math.sqrt(2 * math.pi * variance)


@compiled
def sv(h, move, random, level, phi, sigma):
    new = level + phi * (h - level) + sigma * random.standard_normal()
    precision = math.exp(-new / 2)
    return new, precision * math.exp(-((move * precision) ** 2) / 2) / math.sqrt(2 * math.pi)


@compiled
def ugarch(v, move, random, step, mu, omega, alpha, beta, eta_spread):
    new = omega + alpha * v * (eta_spread * random.standard_normal()) ** 2 + beta * v
    return new, normal_density(move - mu, new)


@compiled
def heston(v, move, random, step, mu, kappa, theta, xi, rho):
    kept = math.exp(-kappa * step)
    scale = xi * xi * (1 - kept) / (4 * kappa)
    new = scale * random.noncentral_chisquare(4 * kappa * theta / (xi * xi), v * kept / scale)
    integral = (v + new) / 2 * step
    mean = mu * step - integral / 2 + rho / xi * (new - v - kappa * theta * step + kappa * integral)
    return new, normal_density(move - mean, (1 - rho * rho) * integral)


@compiled
def three_halves(v, move, random, step, mu, kappa, theta, xi, rho):
    surprise = move - (mu - v / 2) * step
    noise = rho * surprise + math.sqrt((1 - rho * rho) * v * step) * random.standard_normal()
    new = v * math.exp((kappa * (theta - v) - xi * xi * v / 2) * step + xi * noise)
    return new, normal_density(surprise, v * step)


@compiled
def run(model, parameters, returns, particles, resample_below, random):
    count = particles.size
    weights, spare, variances = np.full(count, 1 / count), np.empty(count), np.empty(returns.size)
    log_likelihood = 0.0
    for bar, move in enumerate(returns):
        total = squares = mean = 0.0
        for i in range(count):
            particles[i], density = model(particles[i], move, random, *parameters)
            weights[i] *= density
            total += weights[i]
            squares += weights[i] ** 2
            mean += weights[i] * particles[i]
        log_likelihood += math.log(total)
        variances[bar] = mean / total
        weights /= total
        if total * total < resample_below * count * squares:
            offset, parent, edge = random.random(), 0, weights[0]
            for child in range(count):
                while edge * count < child + offset and parent < count - 1:
                    parent += 1
                    edge += weights[parent]
                spare[child] = particles[parent]
            particles, spare = spare, particles
            weights[:] = 1 / count
    return log_likelihood, variances
