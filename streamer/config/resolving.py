"""This module makes one configuration from a file and the values that override it, such as flags."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from streamer.common.errors import as_input_error
from streamer.config.file import Config, checked_config, load_config, with_default_bar
from streamer.config.inputs import with_inputs_read
from streamer.feeds.config import merge_venues, parse_shorthand

if TYPE_CHECKING:
    from streamer.files.tapes.base.sources import GivenTape


def resolve_config(
    file: Path | None = None,
    feeds: Sequence[str | Mapping[str, Any]] = (),
    frames: Mapping[str, "GivenTape"] = {},
    **overrides: Any,
) -> Config:
    """`overrides` are plain data with the configuration's keys; `merging.merged` says how they beat the file.

    `feeds` replace the file's. Each is a table, or is written as on the command line. `frames` are tables in memory,
    which the overrides name in place of files.
    """
    config = load_config(file, overrides)
    if feeds:
        with as_input_error():
            tables = iter(checked_config({"feeds": [feed for feed in feeds if not isinstance(feed, str)]}).feeds)
        named = [parse_shorthand(feed) if isinstance(feed, str) else next(tables) for feed in feeds]
        config = with_default_bar(replace(config, feeds=tuple(merge_venues(named))))
    return with_inputs_read(config, frames)
