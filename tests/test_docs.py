"""The manual's examples run, and its links lead somewhere."""

import asyncio
import doctest
import importlib
import importlib.util
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from benchmarks.__main__ import MARKED_TABLE, quoted_benchmarks, with_tables
from streamer.cli.app import main
from streamer.config.file import load_config
from tests.servers import program, wait_for
from tests.streamer.web.harness import demo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGES = ("filters", "detectors", "streamer", "volmon")
SOURCES = [path for package in PACKAGES for path in sorted((ROOT / package).rglob("*.py"))]
ENVIRONMENT = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, text) for language, text in found if language in languages]


def pages_with(*languages):
    return pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, *languages)], ids=lambda p: p.name)


def console_lines(page, start):
    """A `console` block needs a server or the reader's own files, so its lines have tests that bring them."""
    return [line for _, text in blocks(page, "console") for line in text.splitlines() if line.startswith(start)]


@pages_with("sh", "python")
def test_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "replay_data", tmp_path / "replay_data")
    shell, python = ("\n".join(text for _, text in blocks(page, language)) for language in ("sh", "python"))
    for command in (["bash", "-eo", "pipefail", "-c", shell], [sys.executable, "-c", python]):
        done = subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", [p for p in PAGES if console_lines(p, "volmon run")], ids=lambda page: page.name)
def test_live_examples_pass_the_check(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = [text for _, text in blocks(page, "toml")]
    Path("volmon.toml").write_text(own[0] if own else 'feeds = [{type = "file", path = "closes.csv"}]')
    for line in console_lines(page, "volmon run"):
        assert main([*shlex.split(line.partition("  #")[0])[1:], "--check"]) == 0, line


def test_the_api_examples_get_answers_from_the_demo(tmp_path):
    with demo(tmp_path, "--speed", "1000") as server:
        wait_for(lambda: "the last day" in server.log.read_text())
        answers = []
        for line in console_lines(ROOT / "docs" / "http.md", "curl"):
            words = shlex.split(line.replace(":9480", f":{server.port}"))[1:]
            with subprocess.Popen([program("curl"), "-s", "--noproxy", "*", *words], stdout=subprocess.PIPE) as curl:
                answers.append(json.loads(next(text for text in curl.stdout if b"{" in text).removeprefix(b"data:")))
                curl.kill()
    overview, symbol, event = answers
    assert (len(overview["symbols"]), symbol["symbol"], event["overview"]["matches"]) == (3, "CHF", 10)


def test_the_example_of_monthly_files_gives_one_series(tmp_path):
    for month, start in (("01", 1_706_745_000_000), ("02", 1_706_745_600_000)):
        trades = "".join(f"{start + 7000 * n},{42_000 + n % 7}\n" for n in range(85))
        with zipfile.ZipFile(tmp_path / f"BTCUSDT-trades-2024-{month}.zip", "w") as archive:
            archive.writestr("trades.csv", "time,price\n" + trades)
    [line] = console_lines(ROOT / "docs" / "tapes.md", "volmon")
    subprocess.run(["bash", "-c", line], cwd=tmp_path, env=ENVIRONMENT, check=True)
    rows = (tmp_path / "out" / "estimates.csv").read_text().splitlines()[1:]
    assert [row.split(",")[1] for row in rows] == ["BTCUSDT"] * 19


@pages_with("toml")
def test_configuration_examples_load(page, tmp_path):
    for _, text in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        config = load_config(tmp_path / "example.toml")
        assert all(getattr(config, key) for key in tomllib.loads(text))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r'\]\((?!https?:)([^)#]*)(?:#([^) ]*))?(?: "[^"]*")?\)', page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            assert anchor in sections(linked)


def sections(page):
    """Return the text under each heading of a page, by the heading's anchor."""
    _, *parts = re.split(r"^#+ (.*)", page.read_text(), flags=re.MULTILINE)
    anchors = (re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in parts[::2])
    return dict(zip(anchors, parts[1::2], strict=True))


def test_the_manual_is_short():
    written = [page for page in PAGES if page.name not in ("CHANGELOG.md", "commands.md", "api.md")]
    assert sum(len(page.read_text().split()) for page in written) <= 33_000


def test_the_readmes_figures_are_those_that_the_benchmarks_wrote():
    """A figure is a link to its table, whose title names the row and the column."""
    quoted = re.findall(r'\[([^]]+)\]\((\S+)#(\S+) "(.+?): (.+?)"\)', (ROOT / "README.md").read_text())
    assert len(quoted) >= 5
    for figure, page, anchor, row, column in quoted:
        cells = {}
        for table in MARKED_TABLE.finditer(sections(ROOT / page)[anchor]):
            lines = table[0].removeprefix(table["mark"]).splitlines()
            header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
            cells |= {(each[0], title): cell for each in rows for title, cell in zip(header, each, strict=True)}
        assert figure == cells[row, column]


def test_a_benchmark_replaces_only_its_own_tables():
    page = "<!--benchmark:a:2-->\n\n| old |\n|---|\n\nWords.\n\n<!--benchmark:b:1-->\n\n| other |\n|---|\n"
    printed = "## Title\n\n| first |\n|---|\n\n| new |\n|---|\n| 1 |\n"
    assert with_tables(page, "a", printed) == page.replace("| old |\n|---|\n", "| new |\n|---|\n| 1 |\n")
    assert all(importlib.util.find_spec(f"benchmarks.{name}") for name in quoted_benchmarks())


async def test_the_tutorial_reaches_a_phone(tmp_path):
    """Its commands run as written, but against a stand-in for ntfy, and those for the live market are only checked."""
    tutorial = ROOT / "docs" / "tutorial.md"
    shutil.copytree(ROOT / "replay_data", tmp_path / "replay_data")
    received = []

    async def take(request):
        received.append(request.query.get("message") or (await request.json())["message"])
        return web.json_response({})

    async with RawTestServer(take, host="127.0.0.1") as ntfy:
        lines = [line for line in console_lines(tutorial, "volmon") if line.split()[1] not in ("doctor", "run")]
        script = "\n".join(lines).replace("ntfy://", f"ntfy://127.0.0.1:{ntfy.port}/")
        script = script.replace("volmon demo", "volmon demo --speed 1000 --listen 127.0.0.1:0")
        command = ["bash", "-ec", f"{script}\nvolmon run --config volmon.toml --check"]
        done = await asyncio.to_thread(
            subprocess.run, command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
        )
    assert done.returncode == 0, done.stderr
    printed, on_the_phone = (text.strip() for _, text in blocks(tutorial, "text"))
    assert printed in done.stdout and "took it" in done.stdout
    assert received[0].startswith("TEST") and received[1].startswith(on_the_phone)
    assert re.search(r"the move is (\d+ times)", tutorial.read_text())[1] in received[1]


@pytest.mark.parametrize("source", [path for path in SOURCES if ">>> " in path.read_text()], ids=lambda path: path.stem)
def test_docstring_examples_hold(source, monkeypatch):
    monkeypatch.chdir(ROOT)
    module = importlib.import_module(".".join(source.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


@pytest.mark.parametrize("package", ["volmon", "volmon.testing", "filters", "filters.factor", "detectors"])
def test_every_public_name_has_an_example(package):
    module = importlib.import_module(package)
    assert [name for name in module.__all__ if ">>> " not in (getattr(module, name).__doc__ or "")] == []
