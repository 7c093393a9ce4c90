"""Fitted parameters as a configuration file, which `--config` loads."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from filters import Fit
from filters.catalogue import model_class
from streamer.common.text import printable
from streamer.common.times import format_duration
from streamer.monitor.groups.settings import ModelFile

VERSION = 1
HEADING = "# Written by volmon fit. The parameters hold for bars of the length that they were fitted on."
_KEYS = {"version", "model", "bar", "fitted_bar", "parameters", "symbols"}


def parameter_file(fits: Mapping[str, Fit], lengths: Mapping[str, int | None], bar: str | None, shared: bool) -> str:
    """TOML for one model's fits by symbol. A `shared` fit applies to any symbol, and others to their own only."""
    model = next(iter(fits.values())).model
    lines = [HEADING, f"version = {VERSION}", f"model = {_toml(model)}"]
    if bar is not None:
        lines.append(f"bar = {_toml(bar)}")
    for symbol, fit in fits.items():
        own = f"symbols.{_toml(symbol)}"
        lines += ["", f"# {printable(symbol)}, {fit.observations} returns. {fit.verdict}"]
        if (length := lengths.get(symbol)) and not model_class(model).continuous_time:
            lines += [f"[{own}]"] * (not shared) + [f"fitted_bar = {_toml(format_duration(length))}"]
        lines.append("[parameters]" if shared else f"[{own}.parameters]")
        lines += [f"{name} = {_toml(value)}" for name, value in (fit.options | fit.parameters).items()]
    return "\n".join(lines) + "\n"


def holds_only_a_fit(path: Path) -> bool:
    """Whether writing over the file would lose nothing but an earlier fit: users add feeds and sinks to one."""
    try:
        text = path.read_text(encoding="utf-8")
        if text.startswith("{"):
            msgspec.json.decode(text, type=ModelFile)
            return True
        return not text or (text.startswith(HEADING) and tomllib.loads(text).keys() <= _KEYS)
    except (ValueError, msgspec.DecodeError):
        return False


def _toml(value: Any) -> str:
    """JSON's numbers, lists and strings are also TOML's, except that TOML wants the delete character escaped."""
    return json.dumps(value, ensure_ascii=False, allow_nan=False).replace("\x7f", "\\u007f")
