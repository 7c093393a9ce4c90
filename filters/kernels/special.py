"""This module lets kernels call scipy's distribution functions. Call `link` before loading a kernel that does."""

from functools import cache
from typing import Any

from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address, overload

_LINKED = {"stdtr": 2, "stdtrit": 2, "ndtr": 1}  # the t CDF, t quantile and normal CDF, with their argument counts
_stdtr, _stdtrit, _ndtr = (
    types.ExternalFunction(f"scipy_{name}", types.float64(*[types.float64] * count, types.intc))
    for name, count in _LINKED.items()
)


@cache
def link() -> Any:
    """Import scipy's functions, which takes a while, and make them known to compiled code by name."""
    from scipy.special import cython_special

    for name, count in _LINKED.items():
        # Cython exports one version for each type of argument, and only their signatures tell them apart.
        wanted = f'"double ({"double, " * count}int'
        exported = next(
            key
            for key, capsule in cython_special.__pyx_capi__.items()
            if key.removeprefix("__pyx_fuse_").lstrip("0123456789") == name and wanted in repr(capsule)
        )
        binding.add_symbol(f"scipy_{name}", get_cython_function_address(cython_special.__name__, exported))
    return cython_special


def student_cdf(freedom: float, value: float) -> float:
    return float(link().stdtr(float(freedom), float(value)))


def student_quantile(freedom: float, chance: float) -> float:
    return float(link().stdtrit(float(freedom), float(chance)))


def normal_cdf(value: float) -> float:
    return float(link().ndtr(float(value)))


overload(student_cdf, strict=False)(lambda freedom, value: lambda freedom, value: _stdtr(freedom, value, 0))
overload(student_quantile, strict=False)(lambda freedom, chance: lambda freedom, chance: _stdtrit(freedom, chance, 0))
overload(normal_cdf, strict=False)(lambda value: lambda value: _ndtr(value, 0))
