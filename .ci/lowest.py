"""Print a constraint for pip that holds each dependency of volmon and of its extras at its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [own for name, own in project["optional-dependencies"].items() if name not in ("test", "lint")]
for requirements in project["dependencies"], *extras:
    for requirement in requirements:
        if bound := re.match(r"([\w.-]+)(\[\w+\])?>=([\d.]+)", requirement):
            print(f"{bound[1]}=={bound[3]}")
