"""docs/commands.md is the commands' own help. `python -m tests.test_command_reference` writes it."""

import contextlib
import io
import os
from pathlib import Path
from unittest import mock

from streamer.cli.app import COMMANDS, main

PAGE = Path(__file__).parents[1] / "docs" / "commands.md"
INTRODUCTION = """# Commands

This is what `volmon COMMAND --help` prints; `python -m tests.test_command_reference` writes the page. A command exits
with 0 on success, 2 for bad input, with one sentence on standard error, and 130 when it is interrupted.
"""


def help_of(command):
    with mock.patch.dict(os.environ, COLUMNS="120"), contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([command, "--help"]) == 0
    return printed.getvalue()


def reference():
    table = "".join(f"| [`{name}`](#{name}) | {summary} |\n" for name, summary in COMMANDS.items())
    sections = "".join(f"\n## {name}\n\n```text\n{help_of(name)}```\n" for name in COMMANDS)
    return f"{INTRODUCTION}\n| Command | What it does |\n|---|---|\n{table}{sections}"


def test_the_command_reference_is_current():
    assert PAGE.read_text() == reference(), "run python -m tests.test_command_reference"


if __name__ == "__main__":
    PAGE.write_text(reference())
