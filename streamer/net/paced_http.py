"""HTTP requests for data go no faster than the server allows, and are repeated while it is busy."""

import asyncio
import itertools
from collections.abc import Awaitable, Callable, Mapping
from time import monotonic
from typing import TypeAlias, TypeVar

import aiohttp

from streamer.net.backoff import Backoff
from streamer.net.endpoints import is_loopback, split_url
from streamer.net.retry_after import seconds_to_wait
from streamer.net.secrets import expand, public_url, scrub

Result = TypeVar("Result")
Query: TypeAlias = Mapping[str, str | int]

_ATTEMPTS = 5
_PATIENCE = aiohttp.ClientTimeout(total=120, sock_connect=10, sock_read=30)
_LARGEST_BODY = 64 << 20
_LONGEST_WAIT = 120.0  # seconds; a server that asks for more has banned this client
_BUSY = (418, 429, 500, 502, 503, 504)  # 418 is how Binance announces a ban

_next_turns: dict[str, float] = {}  # by server, whose limit is on this machine and not on one feed


class FetchError(Exception):
    """A source did not give what was asked for. The message is a clause that holds no secret."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class BusyError(FetchError):
    """The source is busy, and says so in its answer and not by an HTTP status. The same request may work later."""


async def pause(seconds: float) -> None:
    """Every wait for a rate limit goes through here."""
    await asyncio.sleep(seconds)


async def repeated_while_busy(request: Callable[[], Awaitable[Result]]) -> Result:
    """Make a request again, with back-off, when it raises BusyError. The last attempt's error is raised."""
    backoff = Backoff(shortest=2.0)
    for _ in range(_ATTEMPTS - 1):
        try:
            return await request()
        except BusyError:
            await pause(backoff.delay())
    return await request()


class PacedClient:
    """This makes requests to one server, `interval` seconds apart. `url` and `headers` are as written."""

    def __init__(self, url: str, interval: float = 0.0, headers: Mapping[str, str] | None = None) -> None:
        self._url = split_url(url, ("https", "http"))
        self._interval = interval
        self._headers = {name: expand(value) for name, value in (headers or {}).items()}
        self._address = public_url(url)
        self._secrets = (url, *(headers or {}).values())
        self._session: aiohttp.ClientSession | None = None

    async def get(self, path: str = "", query: Query | None = None) -> bytes:
        """Return the body of an answer with the status 200. Anything else is, in the end, a FetchError."""
        server = self._url.netloc
        backoff = Backoff(shortest=0.5)
        for attempt in itertools.count(1):
            turn = max(monotonic(), _next_turns.get(server, 0.0))
            _next_turns[server] = turn + self._interval
            if turn - monotonic() > _LONGEST_WAIT:
                break
            await pause(turn - monotonic())
            try:
                status, asked_wait, body = await self._request(path, query)
            except (aiohttp.ClientError, OSError) as error:
                status = None
                asked_wait = 0.0
                words = "a failed request" if isinstance(error, aiohttp.ClientResponseError) else str(error)
                fault = f"{self._address} does not answer ({scrub(words, *self._secrets) or 'no answer in time'})"
            else:
                if status == 200:
                    return body
                fault = f"{self._address} answered HTTP {status}"
            if status is not None and status not in _BUSY:
                raise FetchError(fault, status)
            _next_turns[server] = max(_next_turns[server], monotonic() + max(asked_wait, backoff.delay()))
            if attempt == _ATTEMPTS:
                raise FetchError(fault, status)
        raise FetchError(f"{self._address} has asked for a long pause", 429)

    async def close(self) -> None:
        if session := self._session:
            self._session = None
            await session.close()

    async def _request(self, path: str, query: Query | None) -> tuple[int, float, bytes]:
        self._session = self._session or aiohttp.ClientSession(timeout=_PATIENCE, trust_env=not is_loopback(self._url))
        url = self._url.geturl().rstrip("/") + path if path else self._url.geturl()
        # A redirect would carry a login in the headers to whatever server it names.
        async with self._session.get(
            url, params=query, headers=self._headers, allow_redirects=not self._headers
        ) as response:
            body = bytearray()
            async for piece in response.content.iter_any():
                body += piece
                if len(body) > _LARGEST_BODY:
                    raise FetchError(f"the answer of {self._address} is too large")
            return response.status, seconds_to_wait(response.headers.get("Retry-After")), bytes(body)
