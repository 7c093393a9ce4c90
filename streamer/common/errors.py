"""The error for bad input from the user."""

import contextlib
from collections.abc import Iterator


class InputError(Exception):
    """Bad usage or input. The message is one plain sentence: a command prints it and exits with status 2."""


@contextlib.contextmanager
def as_input_error(prefix: str = "") -> Iterator[None]:
    """For a block whose ValueError can only come from what the user gave."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{prefix}{error}") from None
