"""These functions check the arguments that a user passes to a model, and the state that it is to restore."""

import math
from numbers import Integral, Real
from typing import Any

from filters.types import State


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> float:
    """`value` as a finite float between `low` and `high`, which `strict` leaves out."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    checked = float(value)
    if not (low < checked < high if strict else low <= checked <= high):
        lower = f"{'above' if strict else 'at least'} {low:g}"
        upper = f" and {'below' if strict else 'at most'} {high:g}" if high < math.inf else ""
        raise ValueError(f"{name} must be {lower}{upper}, not {value}")
    return checked


def whole(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def listed(value: Any) -> list[Any]:
    """Return a sequence's items, or a lone value as one item."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, list | tuple) else [value]


def same_settings(state: State, settings: State) -> None:
    """Refuse a state that a different model, or another version of this one, saved."""
    if state.get("settings") != settings:
        raise ValueError(f"this state was not saved by a {settings['model']} filter with the same settings")
