"""A configuration file and the values that override it, such as flags, as one configuration."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from msgspec.structs import asdict, replace

from streamer.config.file import Config, RecordingConfig, load_config, with_default_bar, with_model_read
from streamer.config.inputs import with_inputs_read
from streamer.feeds.config import FeedConfig, merge_venues, parse_shorthand
from streamer.monitor.settings import GroupSettings, PortfolioSettings, lay_over


def resolve_config(file: Path | None = None, feeds: Sequence[str | FeedConfig] = (), **overrides: Any) -> Config:
    """`overrides` have the configuration's keys and beat the file, a symbol's own values too. None overrides nothing.

    `http`, `recording` and each of `groups`, `portfolios` and `symbols` are mappings of the keys to change. `feeds` are
    tables, or are written as on the command line. A symbol's values in `symbols` beat the other overrides.
    """
    base, given = load_config(file) if file else Config(), _stated(overrides)
    if http := _stated(given.pop("http", {})):
        base = replace(base, http=replace(base.http, **http))
    if recording := _stated(given.pop("recording", {})):
        base = replace(base, recording=replace(base.recording or RecordingConfig(**recording), **recording))
    for name, group in given.pop("groups", {}).items():
        changed = with_model_read(replace(base.groups.get(name, GroupSettings()), **_stated(group)), Path())
        base = replace(base, groups=base.groups | {name: changed})
    for name, portfolio in given.pop("portfolios", {}).items():
        book = replace(base.portfolios.get(name, PortfolioSettings()), **_stated(portfolio))
        base = replace(base, portfolios=base.portfolios | {name: book})
    if feeds:
        given["feeds"] = tuple(
            merge_venues([parse_shorthand(feed) if isinstance(feed, str) else feed for feed in feeds])
        )
    symbols = {}
    for symbol, own in base.symbols.items():
        overridden = _overridden({"model": base.model} | own, given)
        symbols[symbol] = {key: overridden[key] for key in own}
    for symbol, own in given.get("symbols", {}).items():
        kept = symbols.get(symbol, {})
        overridden = _overridden({"model": given.get("model", base.model)} | kept, own)
        symbols[symbol] = {key: overridden[key] for key in kept | own}
    return with_inputs_read(with_default_bar(replace(Config(**_overridden(asdict(base), given)), symbols=symbols)))


def _stated(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value not in (None, (), {})}


def _overridden(values: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A flag names one detector's threshold, and leaves the others as they are."""
    return lay_over(values, {**given, "thresholds": values.get("thresholds", {}) | given.get("thresholds", {})})
