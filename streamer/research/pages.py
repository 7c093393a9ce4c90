"""This module writes a report as one HTML file, with its styles, scripts and data inside it."""

from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import msgspec
import numpy as np
from markupsafe import Markup

from filters.types import Floats, Integers


def write_page(path: Path, template: str, **values: Any) -> None:
    """`template` is a path in the package. It extends page.html, and may use `asset(path)` and the filter `json`.

    The scripts get the value `data` as `report`.
    """
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_text), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["json"] = _script_json
    page = environment.get_template(template).render(asset=_asset, **values)
    path.write_bytes(page.encode(errors="replace"))


def stretch_peaks(values: Floats, width: int) -> Integers:
    """Return the place of the largest value in each stretch of `width`, so that a thinned chart loses no spike."""
    stretches = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    peaks: Integers = stretches.argmax(axis=1) + width * np.arange(len(stretches))
    return peaks


def _asset(name: str) -> Markup:
    return Markup(_text(name))


def _text(name: str) -> str:
    return resources.files("streamer").joinpath(name).read_text(encoding="utf-8")


def _script_json(value: Any) -> Markup:
    """With no `<` in it, nothing in a symbol can end the script element that holds it."""
    return Markup(msgspec.json.encode(value).decode().replace("<", "\\u003c"))
