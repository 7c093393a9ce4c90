"""A daemon with its page, in this process, and the demo as a process of its own."""

import asyncio
import contextlib
import sys

import aiohttp
import pytest

from streamer.daemon.daemon import Daemon
from streamer.market.observations import Tick
from streamer.serve.http import serving
from streamer.web.watchlist import Watchlist
from tests.servers import Server, eventually, free_port
from tests.streamer.daemon.harness import Running, closes, setup

AWKWARD_NAMES = ("<img src=x onerror=alert(1)>", "=1+1", 'a/b#c+d%"\\[red]&é')
RECORD_NOTIFICATIONS = """
    globalThis.told = [];
    globalThis.Notification = class {
        static permission = "default";
        static requestPermission = async () => (Notification.permission = "granted");
        constructor(title, { body }) { told.push(body); }
    };
"""

in_both_browsers = pytest.mark.parametrize("page", ["chromium", "firefox"], indirect=True)


class Site(Running):
    def __init__(self, daemon, url, session):
        super().__init__(daemon)
        self.url, self.session = url, session

    async def api(self, route, status=200, **query):
        async with self.session.get(f"/api/{route}", params=query) as response:
            assert response.status == status
            return await response.json()


@contextlib.asynccontextmanager
async def site(port=0, **config):
    with Daemon(setup(**{"http": {"listen": str(port)}} | config)) as daemon:
        async with (
            Watchlist(daemon).following() as watchlist,
            serving(daemon, watchlist) as url,
            aiohttp.ClientSession(url) as session,
        ):
            with daemon.bus.subscription((served := Site(daemon, url, session)).collect):
                task = asyncio.create_task(daemon.run())
                try:
                    await eventually(lambda: task.done() or daemon.why_not_ready() is None)
                    yield served
                finally:
                    daemon.stop()
                    await task


def before_the_leap():
    return closes(last="2015-01-15")


def the_leap():
    """The day on which the Swiss franc leapt."""
    return closes(first="2015-01-15", last="2015-01-16")


def franc_named(*names):
    """The franc's closes up to its leap, under each of these names."""
    franc = closes(last="2015-01-16", symbols=("CHF",))
    return [Tick(name, tick.time, tick.price) for tick in franc for name in names]


def demo(folder, *flags):
    port = free_port()
    program = "import sys; from streamer.cli.app import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "demo", "--keep-serving", "--listen", port, *flags]
    return Server(command, port, folder / "demo.log")
