"""These single-precision functions use plain arithmetic, since the C library's would stop a loop from vectorising."""

from typing import Any, TypeAlias

import numpy as np
from numba import types
from numba.extending import intrinsic

from filters.kernels.jit import inlined

# numba widens mixed arithmetic to 64 bits, which halves the lanes: so every constant and integer result is cast.
f32: TypeAlias = np.float32
i32: TypeAlias = np.int32
u32: TypeAlias = np.uint32

_SQRT_HALF_BITS = 0x3F3504F3


def _reinterpretation(source: Any, target: Any) -> Any:
    def typed(_context: Any, _value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typed)


_from_bits = _reinterpretation(types.int32, types.float32)
_to_bits = _reinterpretation(types.float32, types.int32)


@inlined
def clip(x: f32, low: float, high: float | f32) -> f32:
    """Return `x` held between two bounds. NaN becomes `low`."""
    x = x if x > f32(low) else f32(low)
    return x if x < f32(high) else f32(high)


@inlined
def exp(x: f32) -> f32:
    """Return e to the `x`, which is clipped to about ±80. The relative error is under 3e-7 + 1e-7 |x|."""
    doublings = clip(x * f32(1.4426950408889634), -116, 116)
    whole = np.rint(doublings)
    part = doublings - whole
    high = f32(0.055507133) + part * (f32(0.009675541) + part * f32(0.0013276472))
    power = f32(1) + part * (f32(0.69314697) + part * (f32(0.2402212) + part * high))
    result: f32 = _from_bits(i32(_to_bits(power) + i32(i32(whole) << i32(23))))
    return result


@inlined
def log(x: f32) -> f32:
    """Return the natural logarithm of a positive, normal `x`, to a relative error under 4e-7."""
    bits = _to_bits(x)
    doublings = i32(i32(bits - i32(_SQRT_HALF_BITS)) >> i32(23))
    near_one = _from_bits(i32(bits - i32(doublings << i32(23))))
    ratio = (near_one - f32(1)) / (near_one + f32(1))
    square = ratio * ratio
    series = f32(2) + square * (f32(2 / 3) + square * (f32(2 / 5) + square * f32(0.2987)))
    return f32(f32(doublings) * f32(0.6931471805599453) + ratio * series)


@inlined
def sqrt(x: f32) -> f32:
    """Return the square root, and 0 for an `x` that rounding has made negative."""
    return f32(np.sqrt(x if x > f32(0) else f32(0)))


@inlined
def decayed(x: f32) -> f32:
    """Return 1 - exp(-x), without losing digits for a small positive `x`."""
    series = x * (f32(1) - x * (f32(1 / 2) - x * (f32(1 / 6) - x * (f32(1 / 24) - x * f32(1 / 120)))))
    return series if x < f32(0.15) else f32(1) - exp(-x)


@inlined
def normal_tail(z: f32, bell: f32) -> f32:
    """Return the chance that a normal passes |z|, to 3e-7. `bell` is exp(-z²/2). (Abramowitz and Stegun 26.2.17.)"""
    t = f32(1) / (f32(1) + f32(0.2316419) * abs(z))
    high = f32(0.7107068705) + t * (f32(-0.7265760135) + t * f32(0.5307027145))
    return f32(bell * t * (f32(0.127414796) + t * (f32(-0.142248368) + t * high)))
