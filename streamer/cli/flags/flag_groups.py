"""Flags that several commands share are declared once, as the fields of a dataclass."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


def with_flag_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    """Show typer the fields of each dataclass that `command` takes. A field that two of them have is one flag."""
    groups: dict[str, Any] = {}
    flags: dict[str, inspect.Parameter] = {}
    own = inspect.signature(command, eval_str=True).parameters
    for name, parameter in own.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flags |= inspect.signature(groups[name], eval_str=True).parameters
        else:
            flags[name] = parameter

    @functools.wraps(command)
    def flat(**values: Any) -> Any:
        for name, group in groups.items():
            values[name] = group(**{field.name: values[field.name] for field in dataclasses.fields(group)})
        return command(**{name: values[name] for name in own})

    parameters = [flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags.values()]
    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {name: flag.annotation for name, flag in flags.items()}
    return flat
