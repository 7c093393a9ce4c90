"""The websocket transport connects, paces what is sent, and notices a dead socket."""

import asyncio
import logging
import ssl
from http import HTTPStatus
from typing import NoReturn

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.frames import CloseCode

from streamer.common.tasks import all_of
from streamer.feeds.transport.parser import LARGEST_MESSAGE
from streamer.feeds.transport.protocol import WebsocketProtocol
from streamer.feeds.transport.reconnecting import LostError, ReconnectingFeed, RefusedError, SilentError
from streamer.net.backoff import Backoff
from streamer.net.endpoints import is_loopback, split_url
from streamer.net.retry_after import seconds_to_wait
from streamer.net.secrets import public_url

PONG_SECONDS = 20.0

_LARGEST_FRAME = 8 * LARGEST_MESSAGE  # up to here an oversized message is skipped; beyond, it ends the connection
_CHECKS = 10  # for a sign of life, within the silence that is allowed
_LONGEST_WAIT = 3600.0
_USUAL_WAIT = 30.0  # seconds, for a server that limits connections and names no wait

# At the debug level the library logs URLs, headers and logins.
_wire_log = logging.getLogger(f"{__name__}.wire")
_wire_log.setLevel(logging.INFO)


class WebsocketFeed(ReconnectingFeed):
    """This runs a `WebsocketProtocol` over a real socket."""

    def __init__(self, protocol: WebsocketProtocol) -> None:
        super().__init__(protocol, Backoff(shortest=protocol.shortest_wait))
        self._protocol = protocol
        self._url = split_url(protocol.url, ("wss", "ws"))
        self._address = public_url(protocol.url)
        self._heard = False

    async def hold_connection(self) -> None:
        try:
            async with await self._connect() as socket:
                await self._exchange_messages(socket)
        except InvalidStatus as error:
            raise self._explain_status(error) from None
        except ssl.SSLCertVerificationError as error:
            raise RefusedError(f"The certificate of {self._address} is not trusted: {error.verify_message}.") from None
        except (OSError, EOFError, ValueError, WebSocketException) as error:
            if isinstance(error, ConnectionClosed) and error.sent and error.sent.code == CloseCode.MESSAGE_TOO_BIG:
                self._protocol.receiver.discarded("oversized")
            reason = self._protocol.quote(str(error) or type(error).__name__)
            raise LostError(f"No connection to {self._address}: {reason}.") from None
        finally:
            self._protocol.end()

    def _connect(self) -> connect:
        return connect(
            self._url.geturl(),
            additional_headers=self._protocol.headers,
            max_size=_LARGEST_FRAME,
            close_timeout=1,
            # A pong waits behind unread trades, so a late one ends the connection only if silence is not timed.
            ping_timeout=None if self._protocol.silent_after else PONG_SECONDS,
            ping_interval=PONG_SECONDS,
            proxy=None if is_loopback(self._url) else True,
            logger=_wire_log,
        )

    async def _exchange_messages(self, socket: ClientConnection) -> None:
        self._protocol.begin()
        await all_of(self._listen(socket), self._send_outgoing(socket), self._detect_silence())

    async def _listen(self, socket: ClientConnection) -> NoReturn:
        if is_marked := self._protocol.working:
            self.mark_connected()
        while True:
            self._protocol.read(await socket.recv(decode=False))
            if not is_marked and (is_marked := self._protocol.working):
                self.mark_connected()
            self._heard = True

    async def _send_outgoing(self, socket: ClientConnection) -> None:
        try:
            while True:
                await socket.send(await self._protocol.outgoing.get())
                await asyncio.sleep(self._protocol.send_interval)
        except ConnectionClosed:
            pass  # `_listen` ends the connection, once it has read what came before the close

    async def _detect_silence(self) -> None:
        """Silence is counted in checks rather than by the clock, so a stall of this process is not mistaken for it."""
        protocol = self._protocol
        allowed = self._protocol.silent_after
        if allowed is None:
            return
        quiet = 0
        while quiet < _CHECKS:
            await asyncio.sleep(allowed / _CHECKS)
            quiet = 0 if self._heard else quiet + 1
            self._heard = False
            if quiet == _CHECKS // 2:
                protocol.probe()
        raise SilentError(f"{self.name} showed no sign of life for {allowed:g} s.")

    def _explain_status(self, error: InvalidStatus) -> LostError:
        status = error.response.status_code
        match status:
            case HTTPStatus.UNAVAILABLE_FOR_LEGAL_REASONS:
                return RefusedError(f"{self.name} does not serve this country (HTTP 451): use another venue.")
            case HTTPStatus.UNAUTHORIZED | HTTPStatus.FORBIDDEN:
                return RefusedError(f"{self._address} refused access (HTTP {status}): check the login.")
            case HTTPStatus.NOT_FOUND:
                return RefusedError(f"{self._address} has no websocket at that path (HTTP 404): check the url.")
            case HTTPStatus.TOO_MANY_REQUESTS | HTTPStatus.IM_A_TEAPOT:  # 418 is how Binance announces a ban
                asked = seconds_to_wait(next(iter(error.response.headers.get_all("Retry-After")), None))
                wait = min(asked, _LONGEST_WAIT) or _USUAL_WAIT
                return LostError(f"{self._address} asks for fewer connections (HTTP {status}).", wait)
        return LostError(f"{self._address} answered HTTP {status}.")
