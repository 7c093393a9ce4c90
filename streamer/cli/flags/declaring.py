"""A flag is declared as an argument of its command, or as a field of a dataclass that several commands take."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from streamer.files.tapes.base.options import LAYOUT_OPTIONS, LayoutOptions


def flag(metavar: str | None, help: str, default: Any = None, **options: Any) -> Any:
    """Declare a flag that takes a value. `options` are typer's, or a `name` in place of the argument's own."""
    return dataclasses.field(default=default, metadata={"metavar": metavar, "help": help, **options})


def switch(help: str, **options: Any) -> Any:
    """Declare a flag that takes no value."""
    return flag(None, help, False, **options)


def for_typer(command: Callable[..., Any]) -> Callable[..., Any]:
    """Show typer each flag of `command` and of its dataclasses. A field that two of them have is one flag."""
    own = inspect.signature(command, eval_str=True).parameters
    groups: dict[str, Any] = {}
    flags: dict[str, inspect.Parameter] = {}
    repeating: list[str] = []  # the flags for which typer gives a list or None, and whose fields are tuples
    for name, parameter in own.items():
        if not dataclasses.is_dataclass(parameter.annotation):
            flags[name] = _parameter(name, parameter.annotation, parameter.default)
            continue
        groups[name] = parameter.annotation
        for field in dataclasses.fields(groups[name]):
            flags[field.name] = _parameter(field.name, field.type, field if field.metadata else field.default)
        for option in LAYOUT_OPTIONS if issubclass(groups[name], LayoutOptions) else ():
            declared = flag(**option.offered._asdict(), name=option.keyword)
            flags[option.field] = _parameter(
                option.field, list[str] | None if option.repeats else option.kind, declared
            )
            repeating += [option.field] * option.repeats

    @functools.wraps(command)
    def flat(**values: Any) -> Any:
        values |= {name: tuple(values[name] or ()) for name in repeating}
        for name, group in groups.items():
            values[name] = group(**{field.name: values[field.name] for field in dataclasses.fields(group)})
        return command(**{name: values[name] for name in own})

    flat.__signature__ = inspect.Signature(list(flags.values()))  # type: ignore[attr-defined]
    flat.__annotations__ = {name: parameter.annotation for name, parameter in flags.items()}
    return flat


def _parameter(name: str, kind: Any, default: Any) -> inspect.Parameter:
    """Put what `flag` returned into typer's own form. Any other default is left as it is."""
    if isinstance(default, dataclasses.Field):
        options = dict(default.metadata)
        kind = Annotated[kind, Option("--" + options.pop("name", name).replace("_", "-"), **options)]
        default = default.default
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
