"""This module fits a model to each symbol, and writes the parameters as a file that `--config` loads."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

import filters
from filters import Fit
from filters.catalogue import model_class
from streamer.common.errors import InputError
from streamer.common.times import format_duration
from streamer.common.wording import printable
from streamer.research.models import create_model
from streamer.research.series import collect_series
from streamer.research.tape_input import TapeInput
from streamer.schema.formats import CONFIGURATION
from streamer.schema.groups import FactorModelFile

HEADING = "# Written by volmon fit. The parameters hold for bars of the length that they were fitted on."
_KEYS = {"version", "model", "bar", "fitted_bar", "parameters", "symbols"}


def fit_symbols(
    tapes: TapeInput, model: str, given: dict[str, Any], out: Path | None
) -> tuple[dict[str, Fit], dict[str, str]]:
    """Return each symbol's fit, and why the others have none. Those that converged are written to `out`."""
    create_model(model, given)  # refuse a mistake before a long tape is read
    series = collect_series(tapes)
    fits = {}
    refusals = {}
    for symbol, one in series.items():
        try:
            fits[symbol] = filters.fit(model, one.moves, step=one.step, **given)
        except ValueError as error:
            refusals[symbol] = str(error)
    if not fits:
        raise InputError(": ".join(next(iter(refusals.items()))))
    if out is not None and (sound := {symbol: fit for symbol, fit in fits.items() if fit.converged}):
        lengths = {symbol: one.length for symbol, one in series.items()}
        text = parameter_file(sound, lengths, tapes.settings.only_bar(), shared=len(series) == 1)
        out.write_text(text, encoding="utf-8")
    return fits, refusals


def parameter_file(fits: Mapping[str, Fit], lengths: Mapping[str, int | None], bar: str | None, shared: bool) -> str:
    """Return TOML for a model's fits. A `shared` fit applies to any symbol, and the others to their own only."""
    model = next(iter(fits.values())).model
    lines = [HEADING, f"version = {CONFIGURATION.version}", f"model = {_toml(model)}"]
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


def check_replaceable(out: Path) -> None:
    """Call this first: a fit can take minutes, and would be lost."""
    if out.is_file() and not _holds_only_a_fit(out):
        raise InputError(f"--out would overwrite {out}, which holds more than an earlier fit")
    if out.is_dir():
        raise InputError(f"--out must name a file, and {out} is a folder")
    if not out.parent.is_dir():
        raise InputError(f"cannot write {out}: there is no folder {out.parent}")


def _holds_only_a_fit(path: Path) -> bool:
    """Return whether writing over the file would lose nothing but an earlier fit: users add feeds and sinks to one."""
    try:
        text = path.read_text(encoding="utf-8")
        if text.startswith("{"):
            msgspec.json.decode(text, type=FactorModelFile)
            return True
        return not text or (text.startswith(HEADING) and tomllib.loads(text).keys() <= _KEYS)
    except (ValueError, msgspec.DecodeError):
        return False


def _toml(value: Any) -> str:
    """JSON's numbers, lists and strings are also TOML's, except that TOML wants the delete character escaped."""
    return json.dumps(value, ensure_ascii=False, allow_nan=False).replace("\x7f", "\\u007f")
