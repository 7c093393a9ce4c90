"""A terminal shows the watchlist as a live table at its foot. Alerts and log lines scroll by above it."""

import asyncio
import sys
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Column, Table
from rich.text import Text

from streamer.common.wording import formatted, printable
from streamer.web.watchlist import GroupEntry, Overview, SymbolEntry, Watchlist

_REFRESH_SECONDS = 0.25
_MOST_ROWS = 15
_OTHER_LINES = 12
_SPARK_WIDTH = 20
_SPARK_FROM_WIDTH = 100
_SPARKS = "▁▂▃▄▅▆▇█"
_STYLES = {"alert": "bold red", "calm": "green", "connected": "green", "stale": "yellow", "failed": "bold red"}
_QUIET_STATES = ("closed", "warming up", "ended", "connecting")


class LiveTable:
    """The table shows while its `with` block lasts. Rich's thread draws it, so a paused terminal blocks nothing."""

    def __init__(self) -> None:
        self._console = Console(file=sys.stdout, highlight=False)
        self._overview: Overview | None = None
        self._url = ""
        self._live = Live(
            console=self._console,
            get_renderable=self._draw,
            refresh_per_second=1 / _REFRESH_SECONDS,
            redirect_stderr=sys.stderr.isatty(),
        )

    @staticmethod
    def fits() -> bool:
        return sys.stdout.isatty() and not Console().is_dumb_terminal

    def __enter__(self) -> Self:
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._url = ""
        self._live.stop()

    async def follow(self, watchlist: Watchlist, url: str) -> None:
        self._url = url
        while True:
            rows = min(_MOST_ROWS, max(self._console.height - _OTHER_LINES, 3))
            self._overview = await watchlist.overview("", rows)
            await asyncio.sleep(watchlist.pause)

    def _draw(self) -> RenderableType:
        if self._overview is None:
            return ""
        sparklines = self._console.width >= _SPARK_FROM_WIDTH and not self._console.options.ascii_only
        return draw(self._overview, self._url, sparklines)


def draw(overview: Overview, url: str, sparklines: bool) -> RenderableType:
    """Names go in as `Text`, which rich never reads as markup."""
    numbers = ("price", "volatility", "x normal", "unusual")
    table = Table(
        Column("symbol", no_wrap=True, max_width=20),
        Column("state", no_wrap=True),
        *(Column(name, justify="right", no_wrap=True) for name in numbers),
        *([Column("recent volatility", style="blue", no_wrap=True)] if sparklines else []),
        Column("last bar", style="dim", no_wrap=True),
        box=None,
        pad_edge=False,
        header_style="dim",
    )
    for entry in overview.symbols:
        spark = [_sparkline(entry.hour_sparkline or entry.sparkline)] if sparklines else []
        table.add_row(*_cells(entry), *spark, (entry.day or entry.time or "").rpartition("T")[2])
    lines = [_group_line(group) for group in overview.groups] + _footer(overview, url)
    return Group("", table, "", *lines) if overview.symbols else Group("", *lines)


def _cells(entry: SymbolEntry) -> list[Text | str]:
    return [
        Text(printable(entry.symbol), "bold"),
        _state(entry.state),
        formatted(entry.price, ",.7g"),
        formatted(
            entry.hour_volatility if entry.hour_volatility >= 0 else entry.volatility,
            ",.4g" if entry.absolute else ",.1%",
        ),
        formatted(entry.times_normal, ",.1f"),
        Text(f"{entry.unusual:.2f}", "red" if entry.unusual >= 1 else ""),
    ]


def _group_line(group: GroupEntry) -> Text:
    figures = (
        f"  market {formatted(group.market_volatility, '.1%')}"
        f"  correlation {formatted(group.average_correlation, '.2f')}"
        f"  portfolio {formatted(group.portfolio_volatility, '.1%')}"
    )
    return Text.assemble("group ", (printable(group.name), "bold"), " ", _state(group.state), figures)


def _footer(overview: Overview, url: str) -> list[Text]:
    counts = ", ".join(
        f"{count:,} {state}".replace("alert", "in alert") for state, count in overview.counts.items() if count
    )
    feeds = [
        Text.assemble("feed ", (printable(feed.name), "bold"), " ", _state(feed.state), f"  {feed.ticks:,} ticks")
        for feed in overview.feeds
    ]
    faults = [Text(printable(fault), "red") for fault in overview.faults]
    last = Text(counts or "No prices yet")
    if url:
        last.append(f". Charts at {url}  Ctrl-C stops")
    return [*feeds, *faults, last]


def _state(state: str) -> Text:
    return Text(state, "dim" if state in _QUIET_STATES else _STYLES.get(state, "yellow"))


def _sparkline(values: list[float]) -> str:
    """The height stands for a rise of at least a half, so that a quiet symbol looks quiet."""
    if not (values := values[-_SPARK_WIDTH:]):
        return ""
    low = min(values)
    span = max(max(values) - low, low / 2)
    return "".join(_SPARKS[round((value - low) / span * (len(_SPARKS) - 1))] for value in values)
