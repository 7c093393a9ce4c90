"""This sink sends each alert as the body of an HTTP POST."""

import errno
import re
from typing import Any

import aiohttp
import msgspec

from streamer.common.errors import InputError
from streamer.net.endpoints import is_loopback, split_url
from streamer.net.secrets import expand, public_url, quoted, scrub
from streamer.sinks.base import Mailbox, SinkError, error_for_answer, fingerprint
from streamer.sinks.config import WebhookConfig

_TIMEOUT = aiohttp.ClientTimeout(total=10)
_LONGEST_REASON = 4096  # bytes


class HttpEndpoint:
    """An endpoint posts JSON to a checked URL, for any sink that speaks HTTP. Its errors hold no secret."""

    def __init__(self, config: WebhookConfig) -> None:
        url = split_url(config.url, ("http", "https"))
        self._private = (config.url, *config.headers.values())
        self._host = public_url(config.url)
        self.url = url.geturl()
        self._use_proxy = not is_loopback(url)
        self._headers = {"Content-Type": "application/json"}
        for name, written in config.headers.items():
            self._headers[name] = expand(written).strip()
            if not re.fullmatch(r"[\w-]+", name, re.ASCII) or not self._headers[name].isprintable():
                raise InputError(f"The header {name!r} for {self._host} holds a character that HTTP does not allow.")
        # A server may quote a token without the word "Bearer" before it.
        self._header_words = [word for written in config.headers.values() for word in written.split()]
        self.name = f"{config.__struct_config__.tag} {self._host} {fingerprint(config.url)}"

    def session(self) -> aiohttp.ClientSession:
        return aiohttp.ClientSession(timeout=_TIMEOUT, trust_env=self._use_proxy)

    async def post(self, session: aiohttp.ClientSession, body: Any) -> None:
        await self._request(session, "POST", msgspec.json.encode(body))

    async def get(self) -> None:
        async with self.session() as session:
            await self._request(session, "GET", None)

    async def _request(self, session: aiohttp.ClientSession, method: str, data: bytes | None) -> None:
        try:
            # A redirect would turn the POST into a GET, whose success would pass for a delivery.
            async with session.request(
                method, self.url, data=data, headers=self._headers, allow_redirects=False
            ) as response:
                status, retry_after = response.status, response.headers.get("Retry-After")
                body = await response.content.read(_LONGEST_REASON) if status >= 400 else b""
        except TimeoutError:
            raise SinkError(f"{self._host} did not answer in time.") from None
        except (aiohttp.ClientError, ValueError) as error:
            refused = isinstance(error, aiohttp.ClientConnectorError) and error.errno == errno.ECONNREFUSED
            reason = "connection refused" if refused else scrub(str(error), *self._private)
            raise SinkError(f"Cannot {'post to' if data else 'reach'} {self._host}: {reason}.") from None
        if not 200 <= status < 300:
            reason = quoted(body.decode(errors="replace"), *self._private, *self._header_words)
            raise error_for_answer(self._host, status, retry_after, reason)


class WebhookSink:
    """This posts each alert as JSON, in order."""

    def __init__(self, config: WebhookConfig) -> None:
        self._endpoint = HttpEndpoint(config)
        self.name = self._endpoint.name

    async def run(self, mailbox: Mailbox) -> None:
        async with self._endpoint.session() as session:
            while True:
                await self._endpoint.post(session, *await mailbox.peek())
                mailbox.delivered()
