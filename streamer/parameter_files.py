"""Fitted parameters as a configuration file, which `--config` loads."""

import json
from collections.abc import Mapping
from typing import Any

from filters import Fit
from streamer.text import printable

VERSION = 1


def parameter_file(fits: Mapping[str, Fit], bar: str | None, shared: bool) -> str:
    """TOML for one model's fits by symbol. A `shared` fit applies to any symbol, and others to their own only."""
    lines = ["# Written by volmon fit. The parameters hold for bars of the length that they were fitted on."]
    lines += [f"version = {VERSION}", f"model = {_toml(next(iter(fits.values())).model)}"]
    if bar is not None:
        lines.append(f"bar = {_toml(bar)}")
    for symbol, fit in fits.items():
        lines += ["", f"# {printable(symbol)}, {fit.observations} returns. {fit.verdict}"]
        lines.append("[parameters]" if shared else f"[symbols.{_toml(symbol)}.parameters]")
        lines += [f"{name} = {_toml(value)}" for name, value in (fit.options | fit.parameters).items()]
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    """JSON's numbers, lists and strings are also TOML's, except that TOML wants the delete character escaped."""
    return json.dumps(value, ensure_ascii=False, allow_nan=False).replace("\x7f", "\\u007f")
