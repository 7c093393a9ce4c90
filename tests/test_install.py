"""volmon works when it is installed away from its checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.servers import free_port, program

ROOT = Path(__file__).parents[1]
SHIPPED = ("pyproject.toml", "README.md", "LICENSE", "filters", "detectors", "streamer", "volmon", "replay_data")
OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation")


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *arguments, *OFFLINE], check=True)


def contents(folder):
    files = (
        path for package in ("filters", "detectors", "streamer", "volmon") for path in (folder / package).rglob("*")
    )
    return {p.relative_to(folder): p.read_bytes() for p in files if p.is_file() and "__pycache__" not in p.parts}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    for name in SHIPPED:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def installed(project, tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    pip("wheel", project, "--wheel-dir", folder)
    pip("install", *folder.glob("*.whl"), "--no-compile", "--target", folder / "site")
    return folder / "site"


def test_the_wheel_plays_the_demo_and_replays_its_own_tape(installed, tmp_path):
    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(installed)}
        return subprocess.check_output([sys.executable, *words], cwd=tmp_path, env=environment, text=True)

    assert run("-c", "import streamer; print(streamer.__file__)").startswith(str(installed))
    volmon = installed / "bin" / "volmon"
    assert "CHF fell 14.4%" in run(volmon, "demo", "--speed", "1000", "--listen", f"127.0.0.1:{free_port()}")

    tape = installed / "streamer" / "replay_data" / "ecb_eur_fx.csv"
    run(volmon, "replay", tape, "--symbol", "CHF", "--symbol", "GBP", "--out", "out")
    alerts = map(json.loads, (tmp_path / "out" / "alerts.jsonl").read_text().splitlines())
    fired = {(alert["symbol"], alert["time"]) for alert in alerts if alert["status"] == "firing"}
    assert {("CHF", "2015-01-15"), ("GBP", "2016-06-24")} <= fired


def test_a_git_address_installs_the_same_files(project, installed, tmp_path):
    git = [program("git"), "-C", project, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-q", "--no-gpg-sign", "-m", "test"]):
        subprocess.run([*git, *words], check=True)
    pip("install", f"git+{project.as_uri()}", "--no-compile", "--target", tmp_path)
    assert contents(tmp_path) == contents(installed)
    assert Path("streamer/web/static/theme.css") in contents(tmp_path)
