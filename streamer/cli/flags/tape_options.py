"""The flags of every command that reads tapes."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from typer import Argument, Option

from streamer.cli.flags.options import ForecastFlags, Timezone
from streamer.common.errors import InputError
from streamer.files.tapes.base.options import DateOrder, Returns, RowKind, Stamps, TimeUnit

if TYPE_CHECKING:
    from streamer.config.file import Config
    from streamer.research.tape_input import TapeInput

TapePaths: TypeAlias = Annotated[
    list[Path],
    Argument(metavar="TAPE", help="CSV, a workbook, JSON, Parquet or a folder; - is standard input. Or a feed."),
]
Days: TypeAlias = Annotated[
    int | None,
    Option(metavar="N", min=1, max=36_500, help="How many days of a feed to fetch. Default: a warm start's."),
]


OutputFormat: TypeAlias = Annotated[
    Literal["csv", "parquet"], Option("--format", help="Of the estimates, and the other tables in --out.")
]


def _column(flag: str, help: str) -> Any:
    return Option(flag, metavar="COLUMN", help=help)


@dataclass(frozen=True, kw_only=True)
class TapeFlags:
    """The flags that say how a tape is read. A command takes them all by an argument of this type."""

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
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="The decimal mark: . or , or 32 for a bond's 32nds.")
    ] = None
    separator: Annotated[str | None, Option(metavar="CHAR", help="Between cells: a character, tab or space.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="The tape's text encoding: cp1250.")] = None
    header_line: Annotated[
        int | None, Option(metavar="N", min=0, max=200, help="The line that names the columns; 0 for none.")
    ] = None
    rows: Annotated[RowKind | None, Option(help="Closes are sorted and kept one to a time; ticks are not.")] = None
    stamps: Annotated[Stamps | None, Option(help="Which end of an intraday bar its time is.")] = None
    days: Days = None

    def open(self, paths: list[Path], flags: ForecastFlags) -> "TapeInput":
        from streamer.research.tape_input import TapeInput

        given: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in asdict(self).items()
        }
        flags = replace(flags, timezone=given.pop("timezone"), calendar=given.pop("calendar"))
        paths, config = _with_feeds_fetched(paths, flags.resolve(), given.pop("days"))
        return TapeInput(paths, config, **{name: value for name, value in given.items() if value is not None})


def _with_feeds_fetched(paths: list[Path], config: "Config", days: int | None) -> tuple[list[Path], "Config"]:
    """The past of each feed that is named in place of a tape becomes one."""
    if any(":" in str(path) for path in paths):
        from streamer.research import fetched

        if names := list(filter(None, map(fetched.feed_named_by, paths))):
            config = fetched.with_feeds(config, names)
            files = [path for path in paths if not fetched.feed_named_by(path)]
            return files + fetched.as_tapes(fetched.fetch(config, days)), config
    if days:
        raise InputError("--days is for a feed in place of a tape, as in coinbase:BTC-USD.")
    return paths, config
