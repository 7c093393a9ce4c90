"""This module recognises the tables of `feeds` and `sinks` whose type is the name of a plug-in."""

from typing import Any, get_args

from filters import plugins
from streamer.feeds.config import FeedConfig, PluginFeedConfig
from streamer.sinks.config import PluginSinkConfig, SinkConfig

_SHAPES: dict[plugins.Kind, tuple[Any, Any]] = {
    "feed": (FeedConfig, PluginFeedConfig),
    "sink": (SinkConfig, PluginSinkConfig),
}


def with_plugins_named(document: dict[str, Any]) -> dict[str, Any]:
    """Give each such table the type "plugin", and move the keys that are the plug-in's own into `options`."""
    lists = {kind: tables for kind in _SHAPES if isinstance(tables := document.get(f"{kind}s"), list)}
    return document | {f"{kind}s": [_named(kind, table) for table in tables] for kind, tables in lists.items()}


def _named(kind: plugins.Kind, table: Any) -> Any:
    every, shape = _SHAPES[kind]
    name = table.get("type") if isinstance(table, dict) else None
    built_in = [each.__struct_config__.tag for each in get_args(every)]
    if not isinstance(name, str) or name in built_in or name not in plugins.installed(kind):
        return table
    shared = {key: table[key] for key in (table.keys() & shape.__struct_fields__) - {"name", "options"}}
    options = {key: value for key, value in table.items() if key != "type" and key not in shared}
    return shared | {"type": "plugin", "name": name, "options": options}
