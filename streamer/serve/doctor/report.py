"""The doctor runs all its checks here, and words their report."""

import asyncio
import contextlib
import platform
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path

from streamer.common.wording import printable, table_lines
from streamer.daemon.setup import DaemonSetup
from streamer.feeds.config import NatsConfig
from streamer.serve.doctor.checks import Check
from streamer.serve.doctor.feed_trial import FeedTrial
from streamer.serve.doctor.machine import check_calendars, check_clock, check_compile_cache, check_disk

_LIBRARIES = ("numba", "numpy", "websockets", "aiomqtt", "exchange-calendars", "apprise", "ccxt", "yfinance", "nats-py")


async def examine(setup: DaemonSetup, seconds: float) -> list[Check]:
    """Run every check. All feeds are tried together, for at most `seconds` and the time to fetch a candle."""
    pairs = zip(setup.sources, setup.config.feeds, strict=True)
    trials = [FeedTrial(source.name, table, setup) for source, table in pairs if not isinstance(table, NatsConfig)]
    checks = [check for own in await asyncio.gather(*(trial.run(seconds) for trial in trials)) for check in own]
    checks.append(check_clock({t.name: t.sample.least_lag for t in trials if t.sample.least_lag is not None}))
    checks += [*check_calendars(setup), *check_disk(setup), check_compile_cache()]
    if setup.config.cluster:
        checks.append(Check("skipped", "cluster", "NATS is not contacted."))
    checks += (Check("skipped", each.sink.name, "volmon test-alert tries the sinks.") for each in setup.sinks)
    return checks


def report_lines(checks: Sequence[Check]) -> Iterator[str]:
    """The report is meant to be pasted in public, so the home folder, which names its user, is shown as ~."""
    system = f"{platform.system()} {platform.release()} on {platform.machine()}"
    yield f"volmon {metadata.version('volmon')}, Python {platform.python_version()}, {system}"
    yield ", ".join(_installed_libraries())
    yield ""
    home = str(Path.home() / "_")[:-1]
    rows = [
        [printable(cell.replace(home, f"~{home[-1]}") if len(home) > 1 else cell) for cell in row] for row in checks
    ]
    yield from (line.rstrip() for line in table_lines(rows, "<<<"))


def _installed_libraries() -> Iterator[str]:
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            yield f"{name} {metadata.version(name)}"
