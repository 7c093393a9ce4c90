"""This runs a daemon as a process, with its signals, its log and its HTTP server."""

import asyncio
import contextlib
import gc
import itertools
import logging
import signal
import sys
from collections.abc import Callable

from streamer.common.errors import InputError
from streamer.common.tasks import SerialThread, in_background, run_to_end
from streamer.config.file import Config
from streamer.daemon.daemon import Daemon
from streamer.daemon.inputs.history import open_history
from streamer.daemon.setup import DaemonSetup
from streamer.serve.http import ClusterNode, serving
from streamer.serve.logs import logging_to_stderr, set_level
from streamer.web.terminal import LiveTable
from streamer.web.watchlist import Watchlist

_SWITCH_SECONDS = 0.001  # with Python's own 5 ms, the monitor's thread could delay an alert by that long
_YOUNG_OBJECTS = 100_000  # with Python's own 700, one step's temporary objects would trigger full collections
_COLLECT_SECONDS = 5.0
_ROUNDS_TO_FULL_COLLECTION = 720

log = logging.getLogger(__name__)


def checked_setup(config: Config, *, once: bool = False) -> DaemonSetup:
    setup = DaemonSetup(config, once=once)
    open_history(setup)
    return setup


def serve(
    setup: DaemonSetup,
    reread: Callable[[], Config] | None = None,
    *,
    outlast_feeds: bool = False,
    node_of: Callable[[DaemonSetup], ClusterNode] | None = None,
) -> None:
    """Run until a signal says to stop, or the feeds end. SIGHUP takes the configuration that `reread` gives."""
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.freeze()  # what is loaded by now stays for good, and need not lengthen every full collection
    as_json = setup.config.log_format == "json"
    table = LiveTable() if LiveTable.fits() and not (as_json or setup.context.once) else None

    async def main() -> None:
        node = node_of(setup) if node_of else None
        with node.daemon if node else Daemon(setup) as daemon:
            hangup = asyncio.Event()
            _on_signals(daemon.stop, "SIGTERM", "SIGINT")
            _on_signals(hangup.set if reread else daemon.stop, "SIGHUP")
            async with Watchlist(daemon).following() as watchlist, serving(daemon, watchlist, node) as url:
                jobs = [_collect_garbage()]
                jobs += [_reload_on(hangup, daemon, reread)] if reread else []
                jobs += [] if outlast_feeds else [_stop_with_feeds(daemon)]
                jobs += [table.follow(watchlist, url)] if table else []
                async with in_background(*jobs):
                    await (node or daemon).run()

    with table or contextlib.nullcontext(), logging_to_stderr(as_json, setup.config.log_level):
        run_to_end(main())


def _on_signals(act: Callable[[], None], *names: str) -> None:
    loop = asyncio.get_running_loop()
    for name in names:
        with contextlib.suppress(AttributeError, RuntimeError):  # on Windows, Ctrl-C cancels the loop's task instead
            loop.add_signal_handler(getattr(signal, name), act)


async def _collect_garbage() -> None:
    """Collect by the clock and not by count, since one cycle of few objects can hold a whole scrape's text."""
    usual = gc.get_threshold()
    gc.set_threshold(_YOUNG_OBJECTS)
    try:
        for round_ in itertools.count(1):
            await asyncio.sleep(_COLLECT_SECONDS)
            gc.collect(1 if round_ % _ROUNDS_TO_FULL_COLLECTION else 2)
    finally:
        gc.set_threshold(*usual)


async def _stop_with_feeds(daemon: Daemon) -> None:
    await daemon.feeds_ended.wait()
    daemon.stop()


async def _reload_on(hangup: asyncio.Event, daemon: Daemon, reread: Callable[[], Config]) -> None:
    fixed = _fixed_keys(daemon.setup.config)
    with SerialThread("reload") as thread:
        while await hangup.wait():
            hangup.clear()
            try:
                setup = await thread.run(lambda: checked_setup(reread()))
            except Exception as error:
                unexpected = None if isinstance(error, InputError) else error
                log.error("The old configuration stays, since the new one is bad: %s", error, exc_info=unexpected)
                daemon.reload_failed = True
                continue
            for key, value in _fixed_keys(setup.config).items():
                if value != fixed[key]:
                    log.warning("The new value of %s takes effect only at the next start.", key)
            set_level(setup.config.log_level)
            await daemon.reload(setup)
            daemon.reload_failed = False
            log.info("The configuration is reloaded.")


def _fixed_keys(config: Config) -> dict[str, object]:
    return {
        "state_dir": config.state_dir,
        "recording": config.recording,
        "log_format": config.log_format,
        "http.listen": config.http.listen,
    }
