"""docs/commands.md is the commands' own help. `python -m tests.test_command_reference` writes it."""

import contextlib
import io
import os
import re
from pathlib import Path
from unittest import mock

from streamer.cli.app import COMMANDS, main
from streamer.common.wording import listed

PAGE = Path(__file__).parents[1] / "docs" / "commands.md"
INTRODUCTION = """# Commands

This is what `volmon COMMAND --help` prints, with the flags that many commands share at the end.
`python -m tests.test_command_reference` writes the page. A command exits with 0 on success, 2 for bad input, with one
sentence on standard error, and 130 when it is interrupted.
"""
# Each holds the flags of `replay` that this command has too, and that no earlier one holds.
SHARED = {"Tape": "inspect", "Forecast": "forecast", "Portfolio": "risk", "Alert": "run"}


def help_of(command):
    with mock.patch.dict(os.environ, COLUMNS="120"), contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([command, "--help"]) == 0
    return printed.getvalue()


def usage_and_flags(command):
    """Each flag's lines are keyed by its words, since the padding differs between commands."""
    usage, flags = help_of(command).split("\nOptions:\n")
    entries = re.findall(r"^  --.*\n(?:   .*\n)*", flags, re.MULTILINE)
    return usage, {" ".join(entry.split()): entry for entry in entries}


def shared_flags(flags):
    replay = flags["replay"]
    groups, taken = {}, set()
    for title, command in SHARED.items():
        groups[title] = {key: replay[key] for key in replay if key in flags[command] and key not in taken}
        taken |= groups[title].keys()
    return groups


def section(name, usage, flags, shared):
    titles = [title for title, group in shared.items() if group.keys() <= flags.keys()]
    own = "".join(entry for key, entry in flags.items() if not any(key in shared[title] for title in titles))
    links = listed([f"[{title.lower()}](#{title.lower()}-flags)" for title in titles])
    also = f"\nIt also takes the {links} flags.\n" if titles else ""
    return f"\n## {name}\n\n```text\n{usage}\nOptions:\n{own}```\n{also}"


def reference():
    helps = {name: usage_and_flags(name) for name in COMMANDS}
    shared = shared_flags({name: flags for name, (_, flags) in helps.items()})
    table = "".join(f"| [`{name}`](#{name}) | {summary} |\n" for name, summary in COMMANDS.items())
    sections = [section(name, *helps[name], shared) for name in COMMANDS]
    sections += (f"\n## {title} flags\n\n```text\n{''.join(group.values())}```\n" for title, group in shared.items())
    return f"{INTRODUCTION}\n| Command | What it does |\n|---|---|\n{table}{''.join(sections)}"


def test_the_command_reference_is_current():
    assert PAGE.read_text() == reference(), "run python -m tests.test_command_reference"


if __name__ == "__main__":
    PAGE.write_text(reference())
