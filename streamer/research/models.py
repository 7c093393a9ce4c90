"""This module creates a model from the name and parameters that a user gave on the command line."""

from typing import Any

import filters
from filters.base import DAY
from streamer.common.errors import InputError, as_input_error


def create_model(name: str, parameters: dict[str, Any], step: float = DAY, seed: int = 0) -> filters.Filter:
    for reserved, flag in ("step", "--bar"), ("seed", "--seed"):
        if reserved in parameters:
            raise InputError(f"{reserved} is not a parameter of a model: it comes from {flag}")
    with as_input_error():
        return filters.create(name, step=step, seed=seed, **parameters)
