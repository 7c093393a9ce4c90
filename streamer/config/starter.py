"""This module writes a first configuration from feeds and sinks as they are given on the command line."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from streamer.common.errors import InputError
from streamer.common.times import DAY, parse_duration
from streamer.feeds.config import ClosesConfig, FileConfig, merge_venues, parse_shorthand
from streamer.monitor.settings.budget import DEFAULT_RATES

_RULES = """\
# symbols = ["BTC*", "ETH*"]  # only these
# min_severity = "critical"  # only the gravest
# hours = "22:00-07:00"  # quiet then, in the sink's timezone
"""


def starter_config(feeds: Sequence[str], sinks: Sequence[str], zone: str, state_dir: str, bar: str | None) -> str:
    """Write a first configuration for a reader in `zone`. A feed or sink that is not understood is an InputError."""
    parts = [
        "# Check this file with: volmon run --config FILE --check. ${NAME} in a url is taken from the environment.\n",
        f"# What is learned, the history of alerts and the silences are kept here.\n{_toml(state_dir=state_dir)}",
        f"# How often the whole list may disturb you, with one event each time.\n{_toml(budget=_budget(bar, feeds))}",
        f"# Ticks are gathered into bars of this length.\n{_toml(bar=bar)}" if bar else "",
    ]
    for feed in merge_venues([parse_shorthand(written) for written in feeds]):
        keys = {key: value for key, value in msgspec.structs.asdict(feed).items() if value != _default(feed, key)}
        keys |= {"path": str(Path(feed.path).absolute())} if isinstance(feed, FileConfig) else {}
        parts.append(f"[[feeds]]\n{_toml(type=feed.__struct_config__.tag, **keys)}")
    for place, written in enumerate(sinks):
        parts.append(f"[[sinks]]\n{_toml(**parse_sink(written), timezone=zone)}{_RULES * (place == 0)}")
    digest = "".join(f"# {line}\n" for line in _toml(at="08:00", timezone=zone).splitlines())
    parts += [
        f"# A summary each day, to chat and the terminal.\n# [digest]\n{digest}",
        '# A dead man\'s switch: asked every minute while all is well.\n# [heartbeat]\n# url = "${HEARTBEAT_URL}"\n',
    ]
    return "\n".join(filter(None, parts))


def parse_sink(written: str) -> dict[str, str]:
    """
    >>> parse_sink("mqtt://127.0.0.1"), parse_sink("apprise:${CHAT_URL}")
    ({'type': 'mqtt', 'url': 'mqtt://127.0.0.1'}, {'type': 'apprise', 'url': '${CHAT_URL}'})
    """
    kind, _, rest = written.partition(":")
    if written == "terminal":
        return {"type": "terminal"}
    if kind == "file" and rest:
        return {"type": "file", "path": str(Path(rest.removeprefix("//")).expanduser().absolute())}
    if rest.startswith("//"):
        by_scheme = {"mqtt": "mqtt", "mqtts": "mqtt", "http": "webhook", "https": "webhook"}
        return {"type": by_scheme.get(kind, "apprise"), "url": written}
    if kind in ("mqtt", "webhook", "alertmanager", "apprise") and rest:
        return {"type": kind, "url": rest}
    raise InputError(
        f"Cannot read {kind!r} as a sink: write terminal, file:PATH, alertmanager:URL, "
        "or a URL such as mqtt://host, https://host/hook or ntfy://topic."
    )


def _budget(bar: str | None, feeds: Sequence[str]) -> str:
    only_closes = all(isinstance(parse_shorthand(each), ClosesConfig) for each in feeds)
    is_intraday = parse_duration(bar) < DAY if bar else not only_closes
    return DEFAULT_RATES[is_intraday]


def _default(feed: msgspec.Struct, key: str) -> Any:
    field = next(field for field in msgspec.structs.fields(feed) if field.name == key)
    return field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()


def _toml(**keys: Any) -> str:
    return tomli_w.dumps(keys)
