"""Flags that several commands share are declared once, as the fields of a dataclass."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from streamer.files.tapes.base.options import LAYOUT_OPTIONS, LayoutOption, LayoutOptions


def with_flag_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    """Show typer the fields of each dataclass that `command` takes. A field that two of them have is one flag."""
    groups: dict[str, Any] = {}
    flags: dict[str, inspect.Parameter] = {}
    repeating: list[str] = []  # the flags for which typer gives a list or None, and whose fields are tuples
    own = inspect.signature(command, eval_str=True).parameters
    for name, parameter in own.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flags |= inspect.signature(groups[name], eval_str=True).parameters
            if issubclass(groups[name], LayoutOptions):
                flags |= {option.field: _layout_flag(option) for option in LAYOUT_OPTIONS}
                repeating = [option.field for option in LAYOUT_OPTIONS if option.repeats]
        else:
            flags[name] = parameter

    @functools.wraps(command)
    def flat(**values: Any) -> Any:
        values |= {name: tuple(values[name] or ()) for name in repeating}
        for name, group in groups.items():
            values[name] = group(**{field.name: values[field.name] for field in dataclasses.fields(group)})
        return command(**{name: values[name] for name in own})

    parameters = [flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags.values()]
    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {name: flag.annotation for name, flag in flags.items()}
    return flat


def _layout_flag(option: LayoutOption) -> inspect.Parameter:
    offered, name = option.offered, f"--{option.keyword.replace('_', '-')}"
    flag = Option(name, metavar=offered.metavar, help=offered.help, min=offered.least, max=offered.most)
    annotation = Annotated[list[str] | None if option.repeats else option.kind, flag]  # type: ignore[valid-type]
    return inspect.Parameter(option.field, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
