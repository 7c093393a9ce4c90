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

_SQRT_HALF_BITS = 0x3F3504F3  # sqrt(1/2) as a float32, which has 23 bits of mantissa below its exponent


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
    """Return exp(x), to a relative error under 3e-7 + 1e-7 |x|. `x` is clipped to about ±80, and NaN counts as -80."""
    log2_result = clip(x * f32(1.4426950408889634), -116, 116)  # log2(e); 2**±116 is well inside float32
    whole = np.rint(log2_result)
    fraction = log2_result - whole
    # A polynomial gives 2**fraction on [-1/2, 1/2]. Adding `whole` to its exponent bits multiplies it by 2**whole.
    upper_terms = f32(0.055507133) + fraction * (f32(0.009675541) + fraction * f32(0.0013276472))
    two_to_fraction = f32(1) + fraction * (f32(0.69314697) + fraction * (f32(0.2402212) + fraction * upper_terms))
    result: f32 = _from_bits(i32(_to_bits(two_to_fraction) + i32(i32(whole) << i32(23))))
    return result


@inlined
def log(x: f32) -> f32:
    """Return ln(x), to a relative error under 4e-7. `x` must be positive, finite and not subnormal."""
    bits = _to_bits(x)
    exponent = i32(i32(bits - i32(_SQRT_HALF_BITS)) >> i32(23))
    mantissa = _from_bits(i32(bits - i32(exponent << i32(23))))  # x / 2**exponent, from sqrt(1/2) to sqrt(2)
    ratio = (mantissa - f32(1)) / (mantissa + f32(1))
    square = ratio * ratio
    # ln(mantissa) = 2 atanh(ratio). The last coefficient is above the series' 2/7, to stand in for the terms left out.
    series = f32(2) + square * (f32(2 / 3) + square * (f32(2 / 5) + square * f32(0.2987)))
    return f32(f32(exponent) * f32(0.6931471805599453) + ratio * series)  # the constant is ln(2)


@inlined
def sqrt(x: f32) -> f32:
    """Return the square root. It is 0 for an `x` that rounding has made negative, and also for NaN."""
    return f32(np.sqrt(x if x > f32(0) else f32(0)))


@inlined
def one_minus_exp(x: f32) -> f32:
    """Return 1 - exp(-x) for a positive `x`. A Taylor series keeps the digits that a small `x` would lose."""
    series = x * (f32(1) - x * (f32(1 / 2) - x * (f32(1 / 6) - x * (f32(1 / 24) - x * f32(1 / 120)))))
    return series if x < f32(0.15) else f32(1) - exp(-x)


@inlined
def normal_tail(z: f32, bell: f32) -> f32:
    """Return P(Z > |z|) for a standard normal Z, to 3e-7. The caller gives `bell`, which is exp(-z²/2)."""
    # This is Abramowitz and Stegun 26.2.17, with the five coefficients of the polynomial divided by sqrt(2 pi).
    t = f32(1) / (f32(1) + f32(0.2316419) * abs(z))
    upper_terms = f32(0.7107068705) + t * (f32(-0.7265760135) + t * f32(0.5307027145))
    return f32(bell * t * (f32(0.127414796) + t * (f32(-0.142248368) + t * upper_terms)))
