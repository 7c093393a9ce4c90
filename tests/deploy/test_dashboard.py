import json
import os
from pathlib import Path

import pytest

from tests.deploy.files import DASHBOARD, PANELS, run
from tests.servers import program

HERE = Path(__file__).parent
FAULTS = {
    "wrong_type": ('"lineWidth": 1', '"lineWidth": "1"'),
    "misspelt_key": ('"gridPos"', '"gridPosition"'),
    "unknown_panel": ('"type": "stat"', '"type": "stats"'),
    "unknown_choice": ('"showPoints": "never"', '"showPoints": "no"'),
}


def test_the_dashboard_has_grafanas_types_and_planted_faults_do_not(tmp_path):
    if not (modules := HERE / "node_modules").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("this needs: npm install --prefix tests/deploy")
    (tmp_path / "node_modules").symlink_to(modules)
    written = json.dumps(DASHBOARD, indent=1)
    versions = {"shipped": written} | {name: written.replace(*fault, 1) for name, fault in FAULTS.items()}
    for name, text in versions.items():
        (tmp_path / f"{name}.ts").write_text(f"{(HERE / 'dashboard.ts').read_text()}const _: Dashboard = {text};")

    flags = ["--noEmit", "--strict", "--skipLibCheck", "--target", "es2022", "--lib", "es2022", "--module", "preserve"]
    compiler = modules / "typescript" / "bin" / "tsc"
    _, said = run(program("node"), compiler, *flags, *(f"{name}.ts" for name in versions), cwd=tmp_path)
    assert {line.partition(".ts")[0] for line in said.splitlines() if not line.startswith(" ")} == set(FAULTS), said


def test_each_panel_explains_itself_and_has_a_place_of_its_own():
    for panel in PANELS:
        assert panel["title"] and panel["description"] and panel["fieldConfig"]["defaults"]["unit"]
        assert panel["datasource"]["uid"] == "${datasource}"
    places = [panel["gridPos"] for panel in DASHBOARD["panels"]]
    cells = [(at["x"] + x, at["y"] + y) for at in places for x in range(at["w"]) for y in range(at["h"])]
    assert len(cells) == len(set(cells)) and max(cells)[0] == 23
    assert len({panel["id"] for panel in DASHBOARD["panels"]}) == len(places)
