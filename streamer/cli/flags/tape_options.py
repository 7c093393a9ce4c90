"""The flags of every command that reads tapes."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias

from typer import Argument, Option

from streamer.cli.flags.options import ForecastFlags, Timezone
from streamer.files.tapes.base.options import LAYOUT_OPTIONS, LayoutOptions

if TYPE_CHECKING:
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


@dataclass(frozen=True, kw_only=True)
class TapeFlags(LayoutOptions):
    """The flags that say how a tape is read. A command takes them all by an argument of this type."""

    timezone: Timezone = None
    calendar: Annotated[str | None, Option(metavar="CODE", help="An exchange, for its zone and hours: XNYS.")] = None
    days: Days = None

    def open(self, paths: list[Path], flags: ForecastFlags) -> "TapeInput":
        from streamer.research.tape_input import open_tapes

        config = replace(flags, timezone=self.timezone, calendar=self.calendar).resolve()
        return open_tapes(paths, config, {each.field: getattr(self, each.field) for each in LAYOUT_OPTIONS}, self.days)
