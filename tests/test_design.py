"""Rules about the source that ruff and import-linter cannot state."""

import ast
from collections import Counter
from pathlib import Path

import pytest

STREAMER = Path(__file__).parents[1] / "streamer"
TREES = {str(path.relative_to(STREAMER)): ast.parse(path.read_text()) for path in sorted(STREAMER.rglob("*.py"))}


def nodes(tree, *kinds):
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


def private_names(tree):
    """Those that the module defines, and those that it uses."""
    attributes = nodes(tree, ast.Attribute)
    defined = {node.name for node in nodes(tree, ast.FunctionDef, ast.AsyncFunctionDef)}
    defined |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    defined |= {node.id for node in nodes(tree, ast.Name) if isinstance(node.ctx, ast.Store)}
    used = {node.attr for node in attributes} | {a.name for node in nodes(tree, ast.ImportFrom) for a in node.names}
    return [{name for name in names if name[0] == "_" and not name.endswith("__")} for names in (defined, used)]


def test_no_module_uses_anothers_private_names():
    named_tuples = {"_asdict", "_replace", "_fields", "_make"}
    found = {name: used - defined - named_tuples for name in TREES for defined, used in [private_names(TREES[name])]}
    assert {name: names for name, names in found.items() if names} == {}


@pytest.mark.parametrize("folder", sorted({name.partition("/")[0] for name in TREES if "/" in name}))
def test_every_public_class_has_a_docstring(folder):
    classes = [node for name in TREES if name.startswith(f"{folder}/") for node in TREES[name].body]
    public = [node for node in classes if isinstance(node, ast.ClassDef) and node.name[0] != "_"]
    assert [node.name for node in public if not ast.get_docstring(node)] == []


def test_no_folder_has_over_twenty_modules():
    packages = [STREAMER.with_name(name) for name in ("streamer", "filters", "detectors", "volmon", "benchmarks")]
    modules = Counter(path.parent for each in packages for path in each.rglob("*.py") if path.name != "__init__.py")
    assert len(modules) > len(packages)
    assert {str(folder): count for folder, count in modules.items() if count > 20} == {}
