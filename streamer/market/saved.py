"""Saving and restoring for objects whose whole state is their public attributes."""

from typing import Any

import numpy as np

from filters.types import State


class Saved:
    """Public attributes hold plain data or other `Saved` objects. Those with a leading underscore are settings."""

    def save(self) -> State:
        return {name: _copy(value) for name, value in vars(self).items() if name[0] != "_"}

    def restore(self, state: State) -> None:
        for name, present in vars(self).items():
            if isinstance(present, Saved):
                if name[0] != "_":
                    present.restore(state[name])
            elif name[0] != "_":
                if isinstance(present, np.ndarray) and np.shape(state[name]) != present.shape:
                    raise ValueError(f"its {name} has the wrong size")
                setattr(self, name, _copy(state[name]))


def _copy(value: Any) -> Any:
    if isinstance(value, Saved):
        return value.save()
    return value.copy() if isinstance(value, (list, np.ndarray)) else value
