"""The desk's API serves silences, acknowledgements, the alert log, the forgetting of symbols, and the status."""

import functools
import re
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

import msgspec
from aiohttp import web

from streamer.common.errors import InputError
from streamer.daemon.daemon import Daemon
from streamer.daemon.storage.alert_log import Query, as_json, moment
from streamer.schema.desk import Silence
from streamer.web.answers import NotFoundError, json_answer, limit_in
from streamer.web.explaining import explain_bar
from streamer.web.names import WatchedNames
from streamer.web.origins import why_refused
from streamer.web.portfolios import portfolios_of
from streamer.web.status import status_of
from streamer.web.watchlist import Watchlist

Body = TypeVar("Body")

_FILTERS = ("symbol", "kind", "status", "severity", "id")


class _NewSilence(msgspec.Struct, forbid_unknown_fields=True, rename={"length": "for"}):
    symbol: str
    length: str
    comment: str = ""


class _NewAcknowledgement(msgspec.Struct, forbid_unknown_fields=True):
    id: str
    comment: str = ""


class _ChosenSymbols(msgspec.Struct, forbid_unknown_fields=True):
    symbol: str
    dry_run: bool = False


def add_desk(app: web.Application, watchlist: Watchlist) -> None:
    api = _DeskApi(watchlist)
    for method, path, answer in (
        ("GET", "status", lambda _: status_of(watchlist)),
        ("GET", "portfolios", lambda _: portfolios_of(watchlist.daemon)),
        ("GET", "history", api.history),
        ("GET", "why", api.why),
        ("GET", "names", api.names),
        ("GET", "silences", api.silences),
        ("POST", "silences", api.silence),
        ("DELETE", "silences/{id}", api.end_silence),
        ("GET", "acknowledgements", api.acknowledgements),
        ("POST", "acknowledgements", api.acknowledge),
        ("DELETE", "acknowledgements/{id}", api.end_acknowledgement),
        ("POST", "forget", functools.partial(api.change_symbols, watchlist.daemon.forget)),
        ("POST", "reset", functools.partial(api.change_symbols, watchlist.daemon.reset)),
    ):
        app.router.add_route(method, f"/api/{path}", functools.partial(guarded, watchlist.daemon, answer))


async def guarded(
    daemon: Daemon, answer: Callable[[web.Request], Awaitable[object]], request: web.Request
) -> web.Response:
    """Serve `answer` as JSON, but not to a foreign host or origin. A change is on disk before it is confirmed."""
    changes = request.method != "GET"
    if reason := why_refused(request, daemon.setup):
        return json_answer({"error": reason}, 403)
    if changes and not daemon.is_running:
        return json_answer({"error": "The daemon is starting, stopping or standing by: try again."}, 503)
    value = await answer(request)
    if changes:
        await daemon.store.flush()
    return json_answer(value)


class _DeskApi:
    def __init__(self, watchlist: Watchlist) -> None:
        self._watchlist = watchlist
        self._daemon = watchlist.daemon
        self._routing = watchlist.daemon.outbox.routing
        self._names = WatchedNames(watchlist)

    async def history(self, request: web.Request) -> object:
        asked = request.query
        now = time.time_ns()
        if unknown := sorted(asked.keys() - {*_FILTERS, "since", "until", "limit", "before"}):
            raise InputError(f"There is no filter {unknown[0]!r}: choose from {', '.join(_FILTERS)}, since and until.")
        times = {name: moment(asked.get(name), now) for name in ("since", "until")}
        query = Query(**{name: asked.get(name) for name in _FILTERS}, **times)  # type: ignore[arg-type]
        limit = limit_in(request, least=1)
        before = _position(asked.get("before"))
        entries, last = await self._daemon.desk.keeper.read(lambda stored: stored.page(query, limit, before))
        return {"notices": list(map(as_json, entries)), "next": last and f"{last[0]}_{last[1]}"}

    async def why(self, request: web.Request) -> object:
        series = request.query.get("symbol", "")
        at = moment(request.query.get("at", ""), time.time_ns())
        if at is None or not len(bars := self._watchlist.memory.charts.bars(series)):
            raise NotFoundError(f"There are no bars of {series!r}.")
        explanation = await self._daemon.desk.keeper.read(functools.partial(explain_bar, bars, series, at))
        return explanation.as_json() | {"lines": list(explanation.lines())}

    async def names(self, request: web.Request) -> object:
        await self._names.refresh()
        return self._names.completions(request.query.get("search", ""))

    async def silences(self, request: web.Request) -> object:
        return await self._with_warnings(self._routing.silences.in_force(time.time()))

    async def silence(self, request: web.Request) -> object:
        new = await _body(request, _NewSilence)
        added = self._routing.silences.add(new.symbol, new.length, new.comment, time.time())
        return (await self._with_warnings([added]))[0]

    async def _with_warnings(self, silences: list[Silence]) -> list[dict[str, str]]:
        """A silence that matches nothing stands all the same: it may be meant for a symbol that is yet to come."""
        if silences:
            await self._names.refresh()
        warnings = (self._names.warning(silence.symbol) for silence in silences)
        return [
            msgspec.structs.asdict(silence) | ({"warning": warning} if warning else {})
            for silence, warning in zip(silences, warnings, strict=True)
        ]

    async def end_silence(self, request: web.Request) -> object:
        if not (ended := self._routing.silences.undo(name := request.match_info["id"])):
            raise NotFoundError(f"There is no silence {name!r}.")
        return ended

    async def acknowledgements(self, request: web.Request) -> object:
        return list(self._routing.acknowledgements.by_id.values())

    async def acknowledge(self, request: web.Request) -> object:
        new = await _body(request, _NewAcknowledgement)
        if (alert := self._routing.open.get(new.id)) is None:
            raise NotFoundError(f"There is no open alert {new.id!r}.")
        return self._routing.acknowledgements.add(alert, new.comment, time.time())

    async def end_acknowledgement(self, request: web.Request) -> object:
        if (ended := self._routing.acknowledgements.undo(name := request.match_info["id"])) is None:
            raise NotFoundError(f"The alert {name!r} is not acknowledged.")
        return ended

    async def change_symbols(self, change: Callable[[list[str]], Awaitable[None]], request: web.Request) -> object:
        chosen = await _body(request, _ChosenSymbols)
        if not (symbols := await self._daemon.known_symbols(chosen.symbol)):
            raise NotFoundError(f"No monitored or retired symbol matches {chosen.symbol!r}.")
        if not chosen.dry_run:
            await change(symbols)
        return {"symbols": symbols}


async def _body(request: web.Request, schema: type[Body]) -> Body:
    try:
        return msgspec.json.decode(await request.read(), type=schema)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"The body is not the JSON that this route takes: {error}.") from None


def _position(written: str | None) -> tuple[int, int] | None:
    if written is None:
        return None
    if not (match := re.fullmatch(r"(-?[0-8]?\d{1,18})_(\d{1,18})", written, re.ASCII)):
        raise InputError("before must be the value of next from an earlier answer.")
    return int(match[1]), int(match[2])
