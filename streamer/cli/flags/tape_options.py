"""Every command that reads tapes takes these flags."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from typer import Argument, Option

from streamer.cli.flags.declaring import flag
from streamer.cli.flags.options import TIMEZONE, ForecastFlags
from streamer.files.tapes.base.options import LAYOUT_OPTIONS, LayoutOptions

if TYPE_CHECKING:
    from streamer.research.tape_input import TapeInput

TapePaths: TypeAlias = Annotated[
    list[Path],
    Argument(metavar="TAPE", help="CSV, a workbook, JSON, Parquet or a folder; - is standard input. Or a feed."),
]
DAYS = flag("N", "How many days of a feed to fetch. Default: a warm start's.", min=1, max=36_500)


OutputFormat: TypeAlias = Annotated[
    Literal["csv", "parquet"], Option("--format", help="Of the estimates, and the other tables in --out.")
]


@dataclass(frozen=True, kw_only=True)
class TapeFlags(LayoutOptions):
    """These flags say how a tape is read. A command takes them all by an argument of this type."""

    timezone: str | None = TIMEZONE
    calendar: str | None = flag("CODE", "An exchange, for its zone and hours: XNYS.")
    days: int | None = DAYS

    def open(self, paths: list[Path], flags: ForecastFlags | None = None, **few: Any) -> "TapeInput":
        """Open the tapes under a command's `flags`. A command that has only a `few` of those gives them by name."""
        from streamer.research.tape_input import open_tapes

        config = replace(flags or ForecastFlags(**few), timezone=self.timezone, calendar=self.calendar).resolve()
        return open_tapes(paths, config, {each.field: getattr(self, each.field) for each in LAYOUT_OPTIONS}, self.days)
