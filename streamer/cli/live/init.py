"""`volmon init` writes a first configuration."""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path

from typer import prompt

from streamer.cli.flags.declaring import flag
from streamer.cli.flags.options import BAR
from streamer.common.drafts import draft_of
from streamer.common.errors import InputError
from streamer.common.wording import printable

_FEEDS = "coinbase:BTC-USD,ETH-USD, file:closes.csv, mqtt://host/ticks/#"
_SINKS = "terminal, file:PATH, mqtt://host, https://host/hook, alertmanager:URL, or a chat's URL such as ntfy://topic"
_WHICH_BAR = "Into bars of what length are ticks gathered? Answer none if the prices are the closes of bars already."


def init(
    feed: list[str] | None = flag("FEED", f"Markets: {_FEEDS}. Repeats."),
    sink: list[str] | None = flag("SINK", f"For alerts: {_SINKS}. Repeats."),
    timezone: str | None = flag("ZONE", "Yours, for messages. Default: UTC."),
    bar: str | None = BAR,
    state_dir: str = flag("DIR", "The state folder, from the file's own.", default="state"),
    out: Path = flag("FILE", "The file to write.", default=Path("volmon.toml")),
) -> None:
    """Write a short configuration with comments. Without --feed, it asks what it needs.

    \b
    Examples:
      volmon init
      volmon init --feed coinbase:BTC-USD,ETH-USD --sink ntfy://my-topic --timezone Europe/Berlin
    """
    from streamer.common.times import parse_duration, time_zone
    from streamer.config.resolving import resolve_config
    from streamer.config.starter import parse_sink, starter_config
    from streamer.feeds.config import may_send_ticks, parse_shorthand
    from streamer.serve.starting import prepare

    if out.exists():
        raise InputError(f"{out} is there already: name a new file with --out.")
    if not out.parent.is_dir():
        raise InputError(f"There is no folder {out.parent}.")
    if not feed:
        feed = _ask(f"Which markets? For example {_FEEDS}.", "coinbase:BTC-USD,ETH-USD", parse_shorthand, needed=True)
        sink = sink or _ask(f"Where do alerts go? For example {_SINKS}.", "terminal", parse_sink)
        timezone = timezone or _ask("Your time zone, such as Europe/Berlin?", "UTC", time_zone)[0]
        if not bar and any(may_send_ticks(parse_shorthand(each)) for each in feed):
            bar = _ask(_WHICH_BAR, "1m", lambda word: word == "none" or parse_duration(word))[0]
            bar = None if bar == "none" else bar
    text = starter_config(feed, sink or ["terminal"], timezone or "UTC", state_dir, bar)
    with draft_of(out) as draft:
        draft.touch(0o600)  # a chat's URL is a secret
        draft.write_text(text, encoding="utf-8")
        prepare(resolve_config(draft))
    name = printable(shlex.quote(str(out)))
    steps = (f"  volmon {command} --config {name}" for command in ("test-alert", "doctor", "run"))
    print(f"Wrote {name}. Next:", *steps, sep="\n")


def _ask(question: str, default: str, check: Callable[[str], object], *, needed: bool = False) -> list[str]:
    """Return the words of the answer. On a terminal, one that `check` refuses is asked for again."""
    while True:
        if sys.stdin.isatty():
            line = str(prompt(f"{question}\n ", default))
        elif not (line := sys.stdin.readline()) and needed:
            raise InputError("There is no terminal to ask on: give --feed and --sink.")
        words = [word for each in line.split() if (word := each.rstrip(","))] or [default]
        try:
            for word in words:
                check(word)
        except InputError as error:
            if not sys.stdin.isatty():
                raise
            print(printable(str(error)), file=sys.stderr)
        else:
            return words
