"""docs/api.md is made from the docstrings. Run this as a module to write it again."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import volmon
from volmon import testing

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
ORDER = "replay Replay backtest Backtest forecast Forecast risk Risk sweep Sweep why Explanation"
ORDER += " read Monitor Estimate watch Alert InputError Detector RecentBars PriceBar VarianceModel Bar"
MEMBERS = {"Detector": ["strength", "save", "restore"], "VarianceModel": ["observe"], "RecentBars": [], "Alert": []}
MADE_BY_USERS = ("Monitor", "VarianceModel")


def heading(name, function):
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return f"`{name}{inspect.Signature([each for each in parameters if each.name != 'self'])}`"


def prose(thing):
    """Without its example, which tests/test_docs.py runs."""
    return re.split(r"\n+>>> ", inspect.getdoc(thing))[0]


def section(name, thing):
    if not inspect.isclass(thing):
        return [f"## {name}", heading(name, thing), prose(thing)]
    short = name.removeprefix("volmon.")
    parts = [f"## {name}", *([heading(name, thing)] if short in MADE_BY_USERS else []), prose(thing)]
    if short not in MEMBERS and (fields := inspect.get_annotations(thing)):
        parts.append(f"Attributes: {', '.join(f'`{field}`' for field in fields)}.")
    # The members of a public base class are listed under that class.
    bases = [each for each in thing.__mro__[1:] if each.__module__ == "volmon._results"]
    members = [*vars(thing), *(member for base in bases for member in vars(base))]
    own = (member for member in members if member[0] != "_" and member not in getattr(thing, "_fields", ()))
    for member in MEMBERS.get(short, own):
        found = getattr(thing, member)
        title = f"`{member}`" if isinstance(found, property | cached_property) else heading(member, found)
        parts.append(f"- {title}\n\n" + re.sub(r"^(?=.)", "  ", prose(found), flags=re.MULTILINE))
    return parts


def reference():
    parts = ["# API reference", "This page is made from the docstrings. [Python](python.md) is the guide."]
    for name in ORDER.split():
        parts += section(f"volmon.{name}", getattr(volmon, name))
    parts += ["## volmon.testing", prose(testing)]
    for name in testing.__all__:
        parts.append(f"- {heading(name, getattr(testing, name))}\n\n  {prose(getattr(testing, name))}")
    return "\n\n".join(parts) + "\n"


def test_the_reference_is_complete_and_up_to_date():
    assert sorted(ORDER.split()) == sorted(volmon.__all__)
    assert PAGE.read_text() == reference(), "run python -m tests.test_api_reference"


if __name__ == "__main__":
    PAGE.write_text(reference())
