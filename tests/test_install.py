"""volmon works when it is installed away from its checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
from functools import partial
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.servers import free_port, program

ROOT = Path(__file__).parents[1]
PACKAGES = ("filters", "detectors", "streamer", "volmon")
NOTEBOOK = ROOT / "examples" / "research.ipynb"
OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation")


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *arguments, *OFFLINE], check=True)


def contents(folder):
    files = (path for package in PACKAGES for path in (folder / package).rglob("*"))
    return {p.relative_to(folder): p.read_bytes() for p in files if p.is_file() and "__pycache__" not in p.parts}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """The files that Docker would send to a build, so that every test here installs from that context."""
    everything, *patterns = (ROOT / ".dockerignore").read_text().splitlines()
    assert everything == "*" and all(re.fullmatch(r"(!|\*\*/)[\w.]+", pattern) for pattern in patterns)
    ignored = shutil.ignore_patterns(*(pattern[3:] for pattern in patterns if pattern.startswith("**/")))
    folder = tmp_path_factory.mktemp("project")
    for name in (pattern[1:] for pattern in patterns if pattern.startswith("!")):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=ignored)
        else:
            shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def installed(project, tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    pip("wheel", project, "--wheel-dir", folder)
    pip("install", *folder.glob("*.whl"), "--no-compile", "--target", folder / "site")
    # .ci/run has already run `volmon compile` on an empty cache, and this archive holds what that left.
    if compiled := os.environ.get("VOLMON_TEST_COMPILED"):
        with tarfile.open(compiled) as archive:
            archive.extractall(folder / "site", filter="data")
    return folder / "site"


@pytest.fixture(scope="module")
def cloned(project, tmp_path_factory):
    git = [program("git"), "-C", project, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-q", "--no-gpg-sign", "-m", "test"]):
        subprocess.run([*git, *words], check=True)
    pip("install", f"git+{project.as_uri()}", "--no-compile", "--target", folder := tmp_path_factory.mktemp("cloned"))
    return folder


def python(folder, sites, *words):
    """Run Python in `folder`, with the packages in `sites` ahead of the checkout's."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sites)), "MPLBACKEND": "agg"}
    done = subprocess.run([sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_after_volmon_compile_no_replay_compiles(installed, tmp_path):
    assert "auto is ready" in python(tmp_path, [installed], "-m", "volmon", "compile")
    script = """
import contextlib, sys, numpy as np, pandas as pd, volmon
for spacing, bar in ("D", None), ("min", None), ("7s", "1m"):
    times = pd.date_range("2024-01-01", periods=999, freq=spacing)
    with contextlib.redirect_stderr(sys.stdout):
        volmon.replay(pd.Series(100 + np.sin(np.arange(999)), times), bar=bar, horizons="1d", progress=True)
"""
    assert python(tmp_path, [installed], "-c", script) == ""


def test_the_wheel_plays_the_demo_and_replays_its_own_tape(installed, tmp_path):
    run = partial(python, tmp_path, [installed])

    assert run("-c", "import streamer; print(streamer.__file__)").startswith(str(installed))
    volmon = installed / "bin" / "volmon"
    assert "CHF dropped 14.4%" in run(volmon, "demo", "--speed", "1000", "--listen", f"127.0.0.1:{free_port()}")

    tape = installed / "streamer" / "replay_data" / "ecb_eur_fx.csv"
    run(volmon, "replay", tape, "--symbol", "CHF", "--symbol", "GBP", "--out", "out")
    alerts = map(json.loads, (tmp_path / "out" / "alerts.jsonl").read_text().splitlines())
    fired = {(alert["symbol"], alert["time"]) for alert in alerts if alert["status"] == "firing"}
    assert {("CHF", "2015-01-15"), ("GBP", "2016-06-24")} <= fired


def test_the_build_context_has_every_file_of_the_packages(installed):
    assert contents(ROOT).items() <= contents(installed).items()


def test_a_git_address_installs_the_same_files(installed, cloned):
    assert contents(cloned) == contents(installed)
    assert {Path("streamer/web/static/theme.css"), Path("volmon/py.typed")} <= contents(cloned).keys()


@pytest.mark.parametrize("source", ["installed", "cloned"])
def test_the_examples_run(source, installed, request, tmp_path):
    site = request.getfixturevalue(source)
    # The same kernels need not be compiled twice: the cache goes by their text.
    for cache in installed.rglob("__pycache__") if site != installed else ():
        shutil.copytree(cache, site / cache.relative_to(installed), ignore=shutil.ignore_patterns("*.pyc"))
    run = partial(python, shutil.copytree(ROOT / "examples", tmp_path / "examples"), [site])
    assert run("-c", "import volmon; print(volmon.__file__)").startswith(str(site))
    assert re.search(r"2022-03-01 +OIL +critical", run("own_frame.py"))
    assert (tmp_path / "examples" / "oil.png").exists() and (tmp_path / "examples" / "report.html").exists()
    assert "2024-10-27 firing ['plunge']" in run("own_detector.py")
    printed = run("own_event_loop.py")
    assert re.search(r"2025-01-07T16:0.:00Z firing COIN", printed) and "cancelling the orders in COIN" in printed


def test_the_notebook_runs(installed, tmp_path):
    shutil.copytree(ROOT / "replay_data", tmp_path / "replay_data")
    (folder := tmp_path / "examples").mkdir()
    notebook = nbformat.read(NOTEBOOK, 4)
    notebook.cells.append(nbformat.v4.new_code_cell("volmon.__file__"))
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    NotebookClient(notebook).execute(cwd=folder, env=environment | {"PYTHONPATH": str(installed)})
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output for output in outputs if output.get("name") == "stderr" and "font cache" not in output.text] == []
    shown = [output.data for output in outputs if "data" in output]
    assert sum("image/png" in each for each in shown) == 4
    text = "".join(each.get("text/html", each["text/plain"]) for each in shown)
    for words in (str(installed), "2015-01-15", "It alerted", "<th>arch</th>", "the flash crash", "stress_limit"):
        assert words in text
    assert (folder / "risk.html").exists()


def test_the_examples_pass_strict_type_checks_and_a_mistake_does_not(installed, tmp_path):
    folder = shutil.copytree(ROOT / "examples", tmp_path / "examples")
    # In strict mode an ignore that silences nothing is an error, so these lines show that the types are seen.
    mistakes = ['volmon.Monitor().push("A", 0, "dear")', 'volmon.replay("a.csv").estimates.head("five")']
    mistakes += ['volmon.risk("a.csv").value_at_risc', 'volmon.why("a.csv", symbol="A", at="2020-01-02").reason + 1']
    (folder / "mistakes.py").write_text("import volmon\n" + "".join(f"{line}  # type: ignore\n" for line in mistakes))
    cells = (cell.source for cell in nbformat.read(NOTEBOOK, 4).cells if cell.cell_type == "code")
    (folder / "notebook_cells.py").write_text("\n".join(cells))
    python(folder, [installed], "-m", "mypy", "--strict", *map(str, folder.rglob("*.py")))


def test_a_plugin_package_works_by_name_in_the_commands(installed, tmp_path):
    pip("install", shutil.copytree(ROOT / "examples" / "plugin", tmp_path / "source"), "--target", tmp_path / "site")
    run = partial(python, tmp_path, [installed, tmp_path / "site"], "-m")
    assert "All four keep their contracts" in run("volmon_extras")

    own = ["--model", "absolute", "--detector", "streak"]
    (tmp_path / "volmon.toml").write_text(
        'feeds = [{type = "walk", symbols = ["ACME"], days = 200}]\nsinks = [{type = "journal", path = "told.txt"}]'
    )
    run("volmon", "run", "--config", "volmon.toml", *own, "--listen", f"127.0.0.1:{free_port()}")
    assert re.search(r"2024-07-1[5-8] firing ACME fell", (tmp_path / "told.txt").read_text())

    tape = ["--out", "out", "tape.csv"]
    commands = [
        ["run", "walk:ACME", "--check"],
        ["simulate", "--model", "absolute", "--out", "tape.csv"],
        ["sweep", *own, *tape],
        ["forecast", "tape.csv", "--model", "absolute"],
        ["backtest", *own, "--param", "memory=30", *tape],
    ]
    script = f"from streamer.cli.app import main\nfor words in {commands}: assert main(words) == 0, words"
    python(tmp_path, [installed, tmp_path / "site"], "-c", script)
    alerts = map(json.loads, (tmp_path / "out" / "alerts.jsonl").read_text().splitlines())
    assert {each["name"] for alert in alerts for each in alert["detectors"]} == {"streak"}
