"""These kernels draw random numbers from many xoshiro128+ generators side by side, one for each vector lane.

All their state is one array, `streams`, so a copy saves it. Outputs are contiguous float32 arrays of any size.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from filters.kernels.jit import inlined, vector_kernel
from filters.kernels.maths import exp, f32, i32, log, sqrt, u32
from filters.types import Singles

Streams: TypeAlias = NDArray[np.uint32]

LANES = 128
_GAMMA_ATTEMPTS = 16  # each succeeds 19 times in 20; the limit is there so that a NaN shape cannot hang the caller


def seed_streams(seed: int) -> Streams:
    if seed < 0:
        raise ValueError(f"seed must not be negative, but is {seed}")
    return np.random.SeedSequence(seed).generate_state(4 * LANES).astype(np.uint32)


@inlined
def uniform(streams: Streams, lane: int) -> f32:
    """Step the xoshiro128+ generator of one lane, and return its draw, which is strictly between 0 and 1."""
    a, b, c, d = streams[lane], streams[LANES + lane], streams[2 * LANES + lane], streams[3 * LANES + lane]
    top_bits = i32(u32(a + d) >> u32(8))
    c, d = u32(c ^ a), u32(d ^ b)
    streams[lane] = a ^ d
    streams[LANES + lane] = b ^ c
    streams[2 * LANES + lane] = c ^ u32(b << u32(9))
    streams[3 * LANES + lane] = u32(d << u32(11)) | u32(d >> u32(21))
    return f32(i32(top_bits | i32(1))) * f32(2.0**-24)


@inlined
def normal_pair(streams: Streams, lane: int) -> tuple[f32, f32]:
    """Return two independent standard normals from a lane, by the Box-Muller transform."""
    radius = sqrt(f32(-2) * log(uniform(streams, lane)))
    half_angle = (uniform(streams, lane) - f32(0.5)) * f32(np.pi)
    q = half_angle * half_angle  # polynomials give the sine and cosine; the last line doubles the angle
    sine = half_angle * (f32(0.9999966) + q * (f32(-0.16664824) + q * (f32(0.00830629) + q * f32(-0.00018363))))
    cosine = f32(0.9999933) + q * (f32(-0.4999125) + q * (f32(0.0414877) + q * f32(-0.0012712)))
    return radius * (cosine * cosine - sine * sine), radius * f32(2) * sine * cosine


@vector_kernel
def fill_uniform(streams: Streams, out: Singles) -> None:
    for start in range(0, out.size, LANES):
        block = out[start : start + LANES]
        for lane in range(block.size):
            block[lane] = uniform(streams, lane)


@vector_kernel
def fill_normal(streams: Streams, out: Singles) -> None:
    half = out.size // 2
    for start in range(0, half, LANES):
        lower_half, upper_half = out[start:], out[half + start :]
        for lane in range(min(LANES, half - start)):
            lower_half[lane], upper_half[lane] = normal_pair(streams, lane)
    if out.size % 2:
        out[-1] = normal_pair(streams, 0)[0]


@vector_kernel
def fill_antithetic(streams: Streams, out: Singles) -> None:
    """Draw standard normals whose second half mirrors the first, which halves the work and makes the mean exact."""
    mirrored = out[out.size - out.size // 2 :]
    fill_normal(streams, out[: out.size - mirrored.size])
    for i in range(mirrored.size):
        mirrored[i] = -out[i]


@inlined
def _gamma_attempt(shape: f32, z: f32, u: f32) -> f32:
    """Return Marsaglia and Tsang's gamma draw from a normal `z` and a uniform `u`, or -1 if rejected. `shape` ≥ 1."""
    mode = shape - f32(1 / 3)
    root = f32(1) + z / sqrt(f32(9) * mode)
    cube = root * root * root
    squeezed = u < f32(1) - f32(0.0331) * z * z * z * z
    accepted = log(u) < f32(0.5) * z * z + mode * (f32(1) - cube + log(cube))
    return mode * cube if (root > f32(1e-6)) & (squeezed | accepted) else f32(-1)


@vector_kernel
def fill_noncentral_chi_square(
    streams: Streams, degrees: Singles, centrality: Singles, out: Singles, scratch: Singles
) -> None:
    """Draw exactly, for any positive `degrees` and any `centrality`. `scratch` is three rows as long as `out`.

    The law is a central chi-square with two more degrees for each Poisson arrival before `centrality / 2`. Only the
    first arrival is drawn: it and all later ones add up to two squared normals, one of them shifted.
    """
    normals, more_normals, uniforms = scratch[0], scratch[1], scratch[2]
    fill_normal(streams, normals)
    fill_uniform(streams, uniforms)
    for i in range(out.size):
        out[i] = _gamma_attempt(f32(0.5) * degrees[i] + f32(1), normals[i], uniforms[i])
    for i in range(out.size):
        if out[i] < 0:
            out[i] = _redraw_gamma(streams, i % LANES, f32(0.5) * degrees[i] + f32(1))
    fill_uniform(streams, uniforms)
    for i in range(out.size):
        out[i] *= f32(2) * exp(f32(2) * log(uniforms[i]) / degrees[i])  # lowers the gamma's shape by the 1 added above
    fill_normal(streams, normals)
    fill_normal(streams, more_normals)
    fill_uniform(streams, uniforms)
    for i in range(out.size):
        remaining = centrality[i] + f32(2) * log(uniforms[i])
        shifted = normals[i] + sqrt(remaining)
        out[i] += shifted * shifted + more_normals[i] * more_normals[i] if remaining > f32(0) else f32(0)


@inlined
def _redraw_gamma(streams: Streams, lane: int, shape: f32) -> f32:
    for _ in range(_GAMMA_ATTEMPTS):
        draw = _gamma_attempt(shape, normal_pair(streams, lane)[0], uniform(streams, lane))
        if draw >= 0:
            return draw
    return shape
