import re
import subprocess
import sys

import pytest

from streamer.cli.app import COMMANDS, main

HEAVY = {"aiohttp", "exchange_calendars", "numba", "numpy", "pandas", "pyarrow", "rich", "scipy"}


def help_of(capsys, *words):
    assert main([*words, "--help"]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_whose_flags_exist(command, capsys):
    examples = re.findall(r"^ +volmon ([\w-]+)(.*)$", help_of(capsys, command), re.MULTILINE)
    assert command in dict(examples)
    for name, rest in examples:
        flags = re.findall(r"--[a-z-]+", help_of(capsys, name).partition("\nOptions:")[2])
        assert set(re.findall(r" (--[a-z-]+)", rest)) <= set(flags)


def test_help_imports_nothing_that_is_slow_to_load():
    program = (
        "import sys; from streamer.cli.app import COMMANDS, main\n"
        "for command in COMMANDS: main([command, '--help'])\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stderr.split()
    assert "typer" in loaded and not HEAVY.intersection(loaded)
