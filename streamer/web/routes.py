"""These routes serve the page's files and the read-only JSON API."""

import asyncio
import contextlib
import itertools
import time
from functools import partial
from pathlib import Path

from aiohttp import web

from streamer.common.errors import InputError
from streamer.common.tasks import for_at_most
from streamer.config.assembly import budget_policy
from streamer.daemon.storage.alert_log import as_json
from streamer.monitor.settings.budget import DEFAULT_BUDGET, passes_any_budget
from streamer.schema.desk import AlertLogEntry
from streamer.schema.records import Alert
from streamer.web.alert_lists import AlertTimeline, concerns, is_shown, joined, mentions, timelines
from streamer.web.answers import MOST_LISTED, NotFoundError, encode, json_answer, limit_in, refusing_bad_input
from streamer.web.symbol_view import SymbolView
from streamer.web.watchlist import Watchlist

_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_STREAMED_ALERTS = 50
_LATEST_NOTICES = 20
_PATIENCE = 2.0  # seconds; a compile or a fit must not make a page think that the daemon has gone


def add_page(app: web.Application, watchlist: Watchlist) -> None:
    api = _Api(watchlist)
    for name in ("overview", "symbol", "alerts", "stream"):
        app.router.add_get(f"/api/{name}", getattr(api, name), allow_head=False)
    for path in _STATIC.rglob("*"):
        if path.suffix in _TYPES:
            name = path.relative_to(_STATIC).as_posix()
            app.router.add_get("/" if name == "index.html" else f"/static/{name}", partial(_serve_file, path))
    app.middlewares.append(refusing_bad_input)
    app.on_response_prepare.append(_add_headers)
    app.on_shutdown.append(api.end_streams)


async def _serve_file(path: Path, request: web.Request) -> web.StreamResponse:
    """The file's type is named here, since a system's own table may call a script plain text."""
    return web.FileResponse(path, headers={"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"})


class _Api:
    def __init__(self, watchlist: Watchlist) -> None:
        self._watchlist = watchlist
        self._ending = asyncio.Event()

    async def overview(self, request: web.Request) -> web.Response:
        return json_answer(await self._watchlist.overview(request.query.get("search", ""), limit_in(request)))

    async def alerts(self, request: web.Request) -> web.Response:
        symbol = request.query.get("symbol", "")
        search = request.query.get("search", "")
        limit = limit_in(request)
        earlier = await self._earlier(symbol)
        alerts = await self._alerts(symbol, search, earlier, "events" in request.query)
        return json_answer(await self._annotated(alerts[:limit]))

    async def symbol(self, request: web.Request) -> web.Response:
        if not (name := request.query.get("name")):
            raise InputError("Name a symbol, as in /api/symbol?name=BTC-USD.")
        if (detail := await SymbolView(self._watchlist, name).detail()) is None:
            raise NotFoundError(f"{name} is not monitored.")
        return json_answer(detail)

    async def stream(self, request: web.Request) -> web.StreamResponse:
        """Each message is made when the last has been taken, so a slow reader gets fewer and nothing queues up."""
        watchlist = self._watchlist
        search = request.query.get("search", "")
        limit = limit_in(request)
        with_events = "events" in request.query
        view = SymbolView(watchlist, name, with_events) if (name := request.query.get("name")) else None
        own = request.query.get("alerts_of", "")
        most_alerts = limit_in(request, "alerts", _STREAMED_ALERTS)
        token = watchlist.daemon.setup.token
        earlier = None
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
        with contextlib.suppress(ConnectionError):
            await response.prepare(request)
            while not self._ending.is_set() and watchlist.daemon.setup.token == token:
                message: dict[str, object] = {"overview": await watchlist.overview(search, limit)}
                if view:
                    with contextlib.suppress(TimeoutError):
                        message["symbol"] = await asyncio.wait_for(view.detail(), _PATIENCE)
                if view and own == name != view.name:
                    own = view.name
                    earlier = None
                earlier = await self._earlier(own) if earlier is None else earlier
                narrowed = search if "alerts" in request.query and not own else ""
                alerts = await self._alerts(own, narrowed, earlier, with_events)
                message["alerts"] = await self._annotated(alerts[:most_alerts])
                message |= {"alerts_total": len(alerts), "heat": watchlist.heat(), "latest": self._latest(with_events)}
                await response.write(b"data: %b\n\n" % encode(message))
                async with for_at_most(watchlist.pause):
                    await self._ending.wait()
            if watchlist.daemon.setup.token not in (token, None):
                await response.write(b"event: refused\ndata: {}\n\n")
        return response

    async def _earlier(self, series: str) -> list[Alert]:
        """Return a symbol's notices in the alert log, which may go back further than the page's own."""
        symbols = {series, series.rpartition("@")[0]} - {""}
        return [notice for symbol in symbols for notice in await self._watchlist.recorded(symbol, 3 * MOST_LISTED)]

    async def _alerts(self, series: str, search: str, earlier: list[Alert], with_events: bool) -> list[AlertTimeline]:
        """Return all the alerts, or those of one series, or of the symbols that a search finds."""
        notices = await self._watchlist.notices()
        outbox = self._watchlist.daemon.outbox
        events = {key: each for key, each in outbox.open_events.items.items() if each.budget == DEFAULT_BUDGET}
        still_open = {**outbox.open, **events}
        found = timelines(joined(earlier, notices) if earlier else notices, still_open)
        found = [each for each in found if is_shown(each.notices[0], with_events)]
        if with_events and not series:
            for each in found:
                each.folded = all(map(self._is_folded, each.notices))
            found.sort(key=lambda each: each.folded)
        if series:
            found = [each for each in found if any(concerns(notice, series) for notice in each.notices)]
        return [each for each in found if mentions(each.notices[-1], search)] if search else found

    async def _annotated(self, alerts: list[AlertTimeline]) -> list[AlertTimeline]:
        """Add what followed each alert, and whether an open one is silenced."""
        outcomes = await self._watchlist.outcomes(each.notices[0].id for each in alerts)
        for each in alerts:
            each.followed = outcomes.get(each.notices[0].id)
            each.silenced = each.open and self._is_silenced(each.notices[-1])
        return alerts

    def _is_folded(self, notice: Alert) -> bool:
        """Return whether the default budget's events take its place, as they do in a chat."""
        daemon = self._watchlist.daemon
        config = daemon.setup.config
        if notice.kind != "volatility" or notice.budget or not daemon.outbox.routing.is_list:
            return False
        return budget_policy(config).default is not None and not passes_any_budget(notice, config.always)

    def _latest(self, with_events: bool) -> list[dict[str, object]]:
        shown = (notice for notice in reversed(self._watchlist.memory.notices) if is_shown(notice, with_events))
        newest = itertools.islice((n for n in shown if not (with_events and self._is_folded(n))), _LATEST_NOTICES)
        return [as_json(AlertLogEntry(notice, self._is_silenced(notice))) for notice in newest]

    def _is_silenced(self, notice: Alert) -> bool:
        return self._watchlist.daemon.outbox.routing.silences.cover(notice, time.time())

    async def end_streams(self, app: web.Application) -> None:
        self._ending.set()


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
