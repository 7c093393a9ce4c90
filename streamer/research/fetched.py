"""This module downloads the past prices of feeds, and writes them as a tape."""

import atexit
import csv
import math
import re
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from msgspec.structs import replace

from streamer.common.errors import InputError
from streamer.common.progress import progress_line
from streamer.common.tasks import run_to_end
from streamer.common.times import format_time
from streamer.config.assembly import build_monitor, feed_bar, run_context, tape_options
from streamer.config.file import Config, with_default_bar
from streamer.feeds.config import FeedConfig, names_a_past, parse_shorthand
from streamer.feeds.creation import create_feed
from streamer.feeds.fetching import fetch_past
from streamer.feeds.polled.whole_tape import in_order_of_time
from streamer.market.observations import Batch


def feed_named_by(path: Path) -> str | None:
    """Return the feed that was given in place of a tape, if one was. A file of the same name comes first."""
    written = re.sub(r"\A(https?):/+", r"\1://", path.as_posix())  # a path keeps only one of the two slashes
    return written if names_a_past(written) and not path.exists() else None


def with_feeds(config: Config, names: Sequence[str]) -> Config:
    """Return the configuration with these feeds. Each takes its login and address from any table of its type."""
    return with_default_bar(replace(config, feeds=tuple(_like(parse_shorthand(name), config.feeds) for name in names)))


def fetch(config: Config, days: int | None, progress: bool = True) -> list[Batch]:
    """Return the past of the configuration's feeds, in order of time."""
    monitor = build_monitor(config)
    zones = tape_options(config)
    batches = []
    feeds = [create_feed(each, feed_bar(monitor, each), zones, run_context(config)) for each in config.feeds]
    with progress_line(progress) as show:
        for feed in feeds:
            batches += run_to_end(fetch_past(feed, days, show))
    if not (batches := in_order_of_time(batches)):
        raise InputError("There are no prices in that time.")
    return batches


def as_tapes(batches: Sequence[Batch]) -> list[Path]:
    """Write files that last until the process ends. Dates and times each get their own."""
    folder = tempfile.mkdtemp(prefix="volmon-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    paths = [Path(folder, "closes.csv" if batch.dated else "candles.csv") for batch in batches]
    for path, batch in zip(paths, batches, strict=True):
        with path.open("w", encoding="utf-8", newline="") as file:
            write_tape(batch, file)
    return paths


def write_tape(batch: Batch, file: TextIO) -> None:
    ranges = {name: column for name in ("open", "high", "low") if (column := getattr(batch, name)) is not None}
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["time", "symbol", *ranges, "close"])
    columns = (column.tolist() for column in (batch.time, batch.symbol, *ranges.values(), batch.price))
    for time, symbol, *prices in zip(*columns, strict=True):
        cells = ("" if math.isnan(price) else price for price in prices)
        writer.writerow([format_time(time, batch.dated), batch.symbols[symbol], *cells])


def _like(named: FeedConfig, tables: Sequence[FeedConfig]) -> FeedConfig:
    for table in tables if named.symbols else ():
        if type(table) is type(named) and getattr(table, "exchange", None) == getattr(named, "exchange", None):
            return replace(table, symbols=named.symbols)
    return named
