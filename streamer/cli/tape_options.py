"""The flags of every command that reads tapes."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeAlias, get_args

import typer
from typer import Argument, Option

from streamer.cli.options import Timezone
from streamer.settings import Settings
from streamer.tapes.options import DateOrder, Returns, RowKind, TapeOptions, TimeUnit

TapePaths: TypeAlias = Annotated[
    list[Path],
    Argument(metavar="TAPE...", help="CSV, TSV, JSON Lines or Parquet, packed or not; - is standard input."),
]


def _column(flag: str, help: str) -> Any:
    return Option(flag, metavar="COLUMN", help=help)


@dataclass(frozen=True, kw_only=True)
class TapeFlags:
    """A command takes all these flags by taking one argument of this type."""

    symbols: Annotated[
        list[str] | None, Option("--symbol", metavar="S", help="Keep only this symbol, or name a lone series. Repeats.")
    ] = None
    timezone: Timezone = None
    calendar: Annotated[str | None, Option(metavar="CODE", help="An exchange, for its zone and hours: XNYS.")] = None
    returns: Annotated[Returns | None, Option(help="The tape holds log returns, not prices.")] = None
    time_columns: Annotated[
        list[str] | None, _column("--time-column", "The time, by name or number, or none. Twice for date and time.")
    ] = None
    price_columns: Annotated[list[str] | None, _column("--price-column", "The price. Repeats for a wide tape.")] = None
    symbol_column: Annotated[str | None, _column("--symbol-column", "The symbol, or none.")] = None
    id_column: Annotated[str | None, _column("--id-column", "The trade id, or none.")] = None
    date_order: Annotated[DateOrder | None, Option(help="How to read 01/02/03.")] = None
    time_unit: Annotated[TimeUnit | None, Option(help="What a time written as a number counts.")] = None
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")] = None
    separator: Annotated[str | None, Option(metavar="CHAR", help="Between cells: a character, tab or space.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="The tape's text encoding: cp1250.")] = None
    header_line: Annotated[
        int | None, Option(metavar="N", min=0, max=200, help="The line that names the columns; 0 for none.")
    ] = None
    rows: Annotated[RowKind | None, Option(help="Closes are sorted and kept one to a time; ticks are not.")] = None

    def options(self, settings: Settings | None = None) -> TapeOptions:
        """With `settings`, which already hold --timezone and --calendar, times are read in the zones that they name."""
        given: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in asdict(self).items()
            if value is not None
        }
        return TapeOptions(**given).in_zones_of(settings) if settings else TapeOptions(**given)


def _flag(kind: Any, name: str, metavar: str | None, help: str) -> Any:
    option = typer.Option(name, metavar=metavar, help=help, rich_help_panel="Reading tapes", show_default=False)
    return Annotated[kind | None, option]


def _choice(*values: str) -> Any:
    return StrEnum("Choice", {value: value for value in values})


_FLAGS = {
    "symbols": _flag(list[str], "--symbol", "S", "Keep only this symbol (repeats), or name a lone series."),
    "timezone": _flag(str, "--timezone", "ZONE", "The zone of times that state none, such as America/New_York."),
    "calendar": _flag(str, "--calendar", "CODE", "An exchange, such as XNYS, whose zone stands in for --timezone."),
    "returns": _flag(_choice(*get_args(Returns)), "--returns", None, "The values are log returns, not prices."),
    "time_columns": _flag(list[str], "--time-column", "COLUMN", "By name or number; twice for date and time; or none."),
    "price_columns": _flag(list[str], "--price-column", "COLUMN", "By name or number; repeats for a wide tape."),
    "symbol_column": _flag(str, "--symbol-column", "COLUMN", "By name or number, or none."),
    "id_column": _flag(str, "--id-column", "COLUMN", "The trade id, by name or number, or none."),
    "date_order": _flag(_choice(*get_args(DateOrder)), "--date-order", None, "How to read 01/02/03."),
    "time_unit": _flag(_choice(*get_args(TimeUnit)), "--time-unit", None, "What a time written as a number counts."),
    "decimal": _flag(str, "--decimal", "MARK", "The decimal mark: . or ,"),
    "separator": _flag(str, "--separator", "CHAR", "What stands between cells: a character, tab or space."),
    "encoding": _flag(str, "--encoding", "NAME", "The text encoding, such as cp1250."),
    "header_line": _flag(int, "--header-line", "N", "The line that names the columns; 0 for none."),
    "rows": _flag(_choice("ticks", "closes"), "--rows", None, "Closes are sorted, one to a time; ticks are not."),
}


def with_tape_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags above, gathered into its parameter `tape: TapeOptions`.

    A flag that the command declares itself under the same parameter name, such as `timezone`, goes to both.
    """
    own = dict(inspect.signature(command, eval_str=True).parameters)
    del own["tape"]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in _FLAGS.items()
        if name not in own
    ]

    @functools.wraps(command)
    def gathered(**values: Any) -> None:
        given = {name: _plain(values[name]) for name in _FLAGS if values.get(name) is not None}
        command(tape=TapeOptions(**given), **{name: values[name] for name in own})

    parameters = [*(parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own.values()), *added]
    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(value)
    return value.value if isinstance(value, StrEnum) else value
