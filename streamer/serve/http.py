"""The HTTP server has the page, its API, /metrics, /healthz and /readyz."""

import base64
import contextlib
import hmac
import ipaddress
import logging
from collections.abc import AsyncIterator, Iterable, Iterator
from typing import Protocol

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from streamer.daemon.daemon import Daemon
from streamer.daemon.metrics import CONTENT_TYPE, Gauge, Metrics
from streamer.net.listening import ADDRESS_FILE, listen, reachable_url, url_of
from streamer.web.desk_routes import add_desk
from streamer.web.origins import why_refused
from streamer.web.routes import add_page
from streamer.web.watchlist import Watchlist

_OPEN_PATHS = ("/healthz", "/readyz")  # probes carry no token, and these two tell nothing of the market

log = logging.getLogger(__name__)


class ClusterNode(Protocol):
    """In a cluster a node runs the daemon, answers the probes for it, and adds metrics."""

    daemon: Daemon

    async def run(self) -> None: ...
    def why_not_ready(self) -> str | None: ...
    def why_unhealthy(self) -> str | None: ...
    def gauges(self) -> Iterable[Gauge]: ...


def create_app(daemon: Daemon, watchlist: Watchlist, node: ClusterNode | None) -> web.Application:
    metrics = Metrics(daemon, node.gauges if node else tuple)

    async def scrape(request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(headers={"Content-Type": CONTENT_TYPE})
        with contextlib.suppress(ConnectionError):
            async for part in metrics.render(with_positions=why_refused(request, daemon.setup) is None):
                await response.prepare(request)
                if request.method == "HEAD":
                    break
                await response.write(part)
        return response

    async def healthz(request: web.Request) -> web.Response:
        return _verdict((node or daemon).why_unhealthy())

    async def readyz(request: web.Request) -> web.Response:
        return _verdict((node or daemon).why_not_ready())

    app = web.Application(middlewares=[_token_guard(daemon)])
    app.add_routes([web.get("/metrics", scrape), web.get("/healthz", healthz), web.get("/readyz", readyz)])
    add_page(app, watchlist)
    add_desk(app, watchlist)
    return app


@contextlib.asynccontextmanager
async def serving(daemon: Daemon, watchlist: Watchlist, node: ClusterNode | None = None) -> AsyncIterator[str]:
    """Serve for as long as the block lasts. It is given the server's URL."""
    with listen(daemon.setup.config.http.listen) as listener:
        runner = web.AppRunner(create_app(daemon, watchlist, node), access_log=None, shutdown_timeout=1.0)
        host, port = listener.getsockname()[:2]
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            log.info("Listening on %s", url_of(host, port))
            if not daemon.setup.token and not ipaddress.ip_address(host).is_loopback:
                log.warning("Anyone who can reach this machine can read the monitor: set http.token to prevent that.")
            with _made_known(daemon, reachable_url(host, port)):
                yield url_of(host, port)
        finally:
            await runner.cleanup()


@contextlib.contextmanager
def _made_known(daemon: Daemon, url: str) -> Iterator[None]:
    """Give the server's address to the sinks, for links, and to the commands that talk to the daemon."""
    daemon.outbox.context.page_url = lambda: daemon.setup.public_url.geturl() if daemon.setup.public_url else url
    paths = [daemon.store.folder / ADDRESS_FILE] if daemon.store.folder else []
    for path in paths:
        with contextlib.suppress(OSError):  # on a full disk the commands need --url
            path.write_text(f"{url}\n")
    try:
        yield
    finally:
        for path in paths:
            with contextlib.suppress(OSError):
                path.unlink()


def _verdict(fault: str | None) -> web.Response:
    return web.Response(status=503 if fault else 200, text=f"{fault or 'ok'}\n")


def _token_guard(daemon: Daemon) -> Middleware:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        token = daemon.setup.token
        if token and request.path not in _OPEN_PATHS and not hmac.compare_digest(_offered(request), token.encode()):
            raise web.HTTPUnauthorized(headers={"WWW-Authenticate": 'Basic realm="volmon", charset="UTF-8"'})
        return await handler(request)

    return guard


def _offered(request: web.Request) -> bytes:
    """Return a bearer token, or the password of a basic login, which is what a browser can ask its user for."""
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip().encode(errors="surrogateescape")
    try:
        return base64.b64decode(credentials).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""
