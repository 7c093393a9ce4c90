"""This is the `volmon` command. It imports only the chosen subcommand's module, so that it starts quickly."""

import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from streamer.cli.flags.declaring import for_typer
from streamer.common.errors import InputError
from streamer.common.wording import printable

# The command NAME is the function NAME, with "_" for "-". Its module in `live` or `offline` has that name too.
_LIVE_COMMANDS = {
    "demo": "Play a real crisis through the daemon.",
    "init": "Write a first configuration.",
    "test-alert": "Send a test alert to each sink, and say which took it.",
    "doctor": "Check a configuration against its real feeds, and this machine.",
    "run": "Watch live prices, and raise alerts.",
    "status": "Show a running daemon's feeds, sinks and wildest symbols.",
    "alerts": "List past alerts, and what followed them.",
    "silence": "Mute symbols for a while, or list or end silences.",
    "ack": "Acknowledge open alerts.",
    "forget": "Delete symbols from a running daemon.",
    "reset": "Make a running daemon learn symbols afresh.",
    "backup": "Copy a state folder to one file.",
    "restore": "Put a backup into a state folder.",
}
_OFFLINE_COMMANDS = {
    "fetch": "Download the past of feeds as a tape.",
    "replay": "Replay tapes, and write the estimates and alerts that they give.",
    "why": "Say why a symbol did or did not alert at a past moment.",
    "backtest": "Replay tapes, and score the alerts and forecasts beside simpler rules.",
    "sweep": "Try models, detectors and budgets, and print the best as a configuration.",
    "forecast": "Give today's volatility, its term structure and its cone.",
    "risk": "Give a portfolio's risk in money, and back-test it.",
    "inspect": "Show what was understood of tapes, or of positions.",
    "fit": "Fit a model to tapes, and write its parameters.",
    "simulate": "Write a simulated tape with its true variance.",
    "compare": "Test symbols for asymmetry, and weigh factor models against each other.",
    "hedge": "Price an option under each model, and show what hedging it would have cost.",
    "compile": "Compile the numerical code now, so that no later run waits for it.",
}
COMMANDS = _LIVE_COMMANDS | _OFFLINE_COMMANDS
_SHARED_MODULES = {"forget": "symbol_changes", "reset": "symbol_changes", "restore": "backup"}  # the exceptions

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command line, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # Windows would write a file or a pipe in a code page.
    logging.basicConfig(stream=sys.stderr, level=logging.WARNING, format="%(message)s")
    try:
        status = _application(chosen=words[0])(words, prog_name="volmon", standalone_mode=False)
        sys.stdout.flush()
    except InputError as error:
        return _refuse(str(error))
    except typer.TyperException as error:
        return _refuse(error.format_message())
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error))
    return status if isinstance(status, int) else 0


def _application(chosen: str) -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    application.callback()(_volmon)
    for name, summary in COMMANDS.items():
        own = name.replace("-", "_")
        module = f"streamer.cli.{'live' if name in _LIVE_COMMANDS else 'offline'}.{_SHARED_MODULES.get(name, own)}"
        command = getattr(import_module(module), own) if name == chosen else lambda: None
        application.command(name, short_help=summary)(for_typer(command))
    return application


def _print_version(asked: bool) -> None:
    if asked:
        print("volmon", import_module("importlib.metadata").version("volmon"))
        raise typer.Exit


def _volmon(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """A streaming volatility monitor: prices in, alerts and metrics out.

    \b
    Examples:
      volmon demo
      volmon run coinbase:BTC-USD
      volmon replay spx.csv --out results
      volmon run --help
    """


def _refuse(sentence: str) -> int:
    print(f"volmon: {printable(sentence)}", file=sys.stderr)
    return BAD_INPUT
