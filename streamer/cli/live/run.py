"""`volmon run` starts the daemon."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from streamer.cli.flags.declaring import flag, switch
from streamer.cli.flags.options import MonitorFlags
from streamer.common.errors import InputError
from streamer.common.wording import printable

if TYPE_CHECKING:
    from streamer.config.file import Config
    from streamer.daemon.setup import DaemonSetup

LISTEN = flag("HOST:PORT", "Where to serve HTTP. Default: 127.0.0.1:9480.")


@dataclass(frozen=True, kw_only=True)
class DaemonFlags:
    """Only a daemon has these flags."""

    listen: str | None = LISTEN
    state_dir: Path | None = flag("DIR", "Keep state and undelivered alerts here, to go on after a restart.")
    history: list[Path] | None = flag("TAPE", "Warm up on this tape first. Repeats.")
    record: Path | None = flag("DIR", "Record the input here, for volmon replay.")
    json_logs: bool = switch("Log one JSON object a line.")
    log_level: str | None = flag("LEVEL", "Log from debug, info, warning or error up. Default: info.")


def run(
    monitor: MonitorFlags,
    daemon: DaemonFlags,
    feeds: Annotated[
        list[str] | None,
        Argument(metavar="FEED", help="coinbase:BTC-USD,ETH-USD, ccxt:okx:BTC/USDT, yahoo:AAPL, file:closes.csv, ..."),
    ] = None,
    check: bool = switch("Check the configuration and exit, connecting to nothing."),
    once: bool = switch("Catch up, deliver the alerts and exit, as from cron. It needs --state-dir."),
) -> None:
    """Watch live prices, and raise alerts. SIGHUP reloads the configuration; SIGTERM saves and stops.

    \b
    Examples:
      volmon run coinbase:BTC-USD,ETH-USD
      volmon run mqtt://127.0.0.1/ticks/# --bar 1m --state-dir state
      volmon run ccxt:okx:BTC/USDT binance:top50 --state-dir state
      volmon run yahoo:AAPL,^GSPC --once --state-dir state
      volmon run file:closes.csv --above 40%
      volmon run --config volmon.toml --check
    """
    from streamer.serve import starting
    from streamer.serve.logs import logging_to_stderr

    if (level := daemon.log_level and daemon.log_level.lower()) not in (None, "debug", "info", "warning", "error"):
        raise InputError(f"--log-level must be debug, info, warning or error, not {level!r}.")

    def read() -> "Config":
        return monitor.resolve(
            feeds=feeds or (),
            http={"listen": daemon.listen or None},
            state_dir=daemon.state_dir and str(daemon.state_dir),
            history=tuple(map(str, daemon.history or ())),
            recording={"folder": daemon.record and str(daemon.record)},
            log_format="json" if daemon.json_logs else None,
            log_level=level,
        )

    config = read()
    with logging_to_stderr(True, config.log_level) if config.log_format == "json" else nullcontext():
        setup = starting.prepare(config, once=once)
    if check:
        _describe(setup)
    else:
        starting.run(setup, read if monitor.config and not once else None)


def _describe(setup: "DaemonSetup") -> None:
    from streamer.daemon.restarts import foreseen_restarts
    from streamer.feeds.config import FileConfig

    restarts = foreseen_restarts(setup)
    print("The configuration is good.")
    for source in setup.sources:
        written = source.symbols or source.selectors
        symbols = f"{len(written)} symbols" if len(written) > 5 else ", ".join(written) or "any symbol"
        print(printable(f"feed: {source.name} ({symbols})"))
    for feed in setup.config.feeds:
        if isinstance(feed, FileConfig) and not Path(feed.path).exists():
            print(printable(f"note: there is no {feed.path} yet, so the daemon would wait for it"))
    for _, sink, _ in setup.sinks:
        print(printable(f"sink: {sink.name}"))
    for sentence in restarts:
        print(printable(f"state: {sentence}"))
