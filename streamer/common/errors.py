"""This module has the error and the warning that tell a user about bad input."""

import contextlib
import inspect
import logging
from collections.abc import Callable, Iterator
from typing import Any

from streamer.common.wording import printable


class InputError(Exception):
    """This is raised for bad usage or input. A command prints its one plain sentence, and exits with status 2.

    >>> import volmon
    >>> try:
    ...     volmon.Monitor(model="garhc")
    ... except volmon.InputError as error:
    ...     print(error)
    there is no model 'garhc'; did you mean 'garch'?
    """


def warn(sentence: str) -> None:
    """Log a warning about the user's input. A terminal will not obey any text of theirs that it quotes."""
    logging.getLogger("streamer").warning("%s", printable(sentence))


def check_call(what: str, function: Callable[..., Any], /, *arguments: Any, **keys: Any) -> None:
    """Refuse keys that a plug-in's function does not take, or the lack of one that it needs."""
    try:
        inspect.signature(function).bind(*arguments, **keys)
    except TypeError as error:
        raise InputError(f"{what} cannot be made from these keys: {error}") from None


@contextlib.contextmanager
def as_input_error(prefix: str = "") -> Iterator[None]:
    """Turn a ValueError into an InputError, around code that can only fail on what the user gave."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{prefix}{error}") from None
