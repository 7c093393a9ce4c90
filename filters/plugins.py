"""This module loads the plug-ins at the entry points `volmon.models`, `.detectors`, `.feeds` and `.sinks`.

A built-in name always wins, so the installed packages are searched only for a name that is not built in.
"""

from functools import cache
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

Kind: TypeAlias = Literal["model", "detector", "feed", "sink"]


@cache
def installed(kind: Kind) -> "dict[str, EntryPoint]":
    """Return the plug-ins of one kind, by name. None is imported."""
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=f"volmon.{kind}s")}


@cache
def load(kind: Kind, name: str, base: type | None = None) -> Any:
    """Import an installed plug-in, which must be a subclass of `base`, or else callable. Any fault is a ValueError."""
    point = installed(kind)[name]
    try:
        found = point.load()
    except Exception as error:
        raise ValueError(f"the {kind} {name!r} cannot be loaded from {point.value}: {error!r}") from error
    if not (isinstance(found, type) and issubclass(found, base) if base else callable(found)):
        wanted = f"a subclass of {base.__name__}" if base else "a function"
        raise ValueError(f"the {kind} {name!r} must be {wanted}, and {point.value} is not")
    return found
