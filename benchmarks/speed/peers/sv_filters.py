"""The plain stochastic volatility model in `particles` or JAX, fed one return at a time.

Run as a script by an interpreter that has the peer. It reads a JSON job, then answers each further line of input with
one timed pass, so that the caller can take turns with it.
"""

import json
import math
import sys
import time

import numpy as np


def with_particles(returns, count, level, phi, sigma):
    import particles
    from particles import state_space_models

    model = state_space_models.StochVol(mu=level, rho=phi, sigma=sigma)

    def one_pass():
        smc = particles.SMC(fk=state_space_models.Bootstrap(ssm=model, data=returns), N=count, collect="off")
        for _ in returns:
            next(smc)
            math.sqrt(smc.W @ np.exp(smc.X))
        return float(smc.logLt)

    return one_pass


def with_jax(returns, count, level, phi, sigma):
    import jax
    import jax.numpy as jnp

    def resample(key, h, weights):
        points = (jnp.arange(count) + jax.random.uniform(key)) / count
        parents = jnp.minimum(jnp.searchsorted(jnp.cumsum(weights), points), count - 1)
        return h[parents], jnp.full(count, 1 / count, weights.dtype)

    @jax.jit
    def step(state, move):
        key, h, weights, log_likelihood = state
        key, noise, lot = jax.random.split(key, 3)
        h = level + phi * (h - level) + sigma * jax.random.normal(noise, (count,))
        weights = weights * jax.scipy.stats.norm.pdf(move, scale=jnp.exp(h / 2))
        total = weights.sum()
        weights = weights / total
        volatility = jnp.sqrt(weights @ jnp.exp(h))
        h, weights = jax.lax.cond(count * (weights @ weights) > 2, resample, lambda _, *same: same, lot, h, weights)
        return (key, h, weights, log_likelihood + jnp.log(total)), volatility

    def one_pass():
        key, first = jax.random.split(jax.random.PRNGKey(0))
        h = level + sigma / math.sqrt(1 - phi**2) * jax.random.normal(first, (count,))
        state = key, h, jnp.full(count, 1 / count, h.dtype), jnp.float32(0)
        for move in returns:
            state, volatility = step(state, move)
            float(volatility)
        return float(state[-1])

    return one_pass


if __name__ == "__main__":
    one_pass = {"particles": with_particles, "jax": with_jax}[sys.argv[1]](**json.loads(input()))
    for _ in sys.stdin:
        wall, cpu = time.perf_counter(), time.process_time()
        log_likelihood = one_pass()
        seconds = min(time.perf_counter() - wall, time.process_time() - cpu)  # a second thread is not held against it
        print(json.dumps([seconds, log_likelihood]), flush=True)
