"""Saving and restoring for objects whose whole state is their public attributes."""

from typing import Any

import numpy as np

from filters.types import State

_NAMES: dict[type, list[str]] = {}


class Saved:
    """Public attributes, all set in `__init__`, hold plain data or other `Saved` objects. The rest are settings."""

    def save(self) -> State:
        return {name: _copy(getattr(self, name)) for name in self._public_names()}

    def restore(self, state: State) -> None:
        for name in self._public_names():
            present = getattr(self, name)
            if isinstance(present, Saved):
                present.restore(state[name])
            elif isinstance(present, np.ndarray) and np.shape(state[name]) != present.shape:
                raise ValueError(f"its {name} has the wrong size")
            else:
                setattr(self, name, _copy(state[name]))

    def _public_names(self) -> list[str]:
        """Looked up once for a class, since `vars` leaves an object's attributes slower to reach ever after."""
        if (names := _NAMES.get(type(self))) is None:
            names = _NAMES[type(self)] = [name for name in vars(self) if name[0] != "_"]
        return names


def _copy(value: Any) -> Any:
    if isinstance(value, Saved):
        return value.save()
    return value.copy() if isinstance(value, (list, np.ndarray)) else value
