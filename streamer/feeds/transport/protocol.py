"""A protocol describes one websocket server apart from the socket, so that it can be tested without one."""

import asyncio
import logging
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import msgspec

from streamer.common.errors import InputError
from streamer.feeds.config import BuiltInVenueConfig
from streamer.feeds.transport.parser import MessageParser
from streamer.feeds.transport.reconnecting import LostError, RefusedError
from streamer.market.observations import Tick
from streamer.net.secrets import quoted

log = logging.getLogger(__name__)

_FIRST_TRADE_WAIT = 300.0  # seconds


class WebsocketProtocol(MessageParser):
    """A protocol says what to send to one websocket server, and how to read its messages."""

    shortest_wait: ClassVar[float] = 0.5  # seconds between connections
    send_interval: ClassVar[float] = 0.25  # seconds between messages to the server

    url: str  # as written: the transport expands it
    silent_after: float | None
    headers: dict[str, str] | None = None
    secrets: Sequence[str] = ()  # as written
    working = False  # the server has shown that this connection will deliver
    outgoing: asyncio.Queue[str]
    _last_error = ""

    @abstractmethod
    def send_greeting(self) -> None:
        """Pass to `send` the messages that a new connection starts with."""

    def probe(self) -> None:
        """Pass to `send` something that a live server answers, if it has no heartbeat of its own."""

    def begin(self) -> None:
        self.outgoing = asyncio.Queue()
        self.working = False
        self.send_greeting()

    def end(self) -> None:
        """Clean up after a connection has ended."""

    def send(self, message: object) -> None:
        self.outgoing.put_nowait(message if isinstance(message, str) else msgspec.json.encode(message).decode())

    def quote(self, words: str) -> str:
        """Return the server's own words, made fit for a log line or an alert."""
        return quoted(words, self.url, *self.secrets)

    def report_error(self, words: str) -> None:
        """The server reported an error. A connection that works is kept: if the error ends it, silence will tell."""
        sentence = f"{self.name} reported an error: {self.quote(words)}."
        if not self.working:
            raise LostError(sentence)
        self.receiver.discarded("error")
        if sentence != self._last_error:
            self._last_error = sentence
            log.warning("%s", sentence)


class Venue(WebsocketProtocol):
    """A venue's protocol subscribes to the trades of a list of symbols."""

    address: ClassVar[str]
    most_symbols: ClassVar[float] = math.inf  # on one connection

    def __init__(self, config: BuiltInVenueConfig) -> None:
        super().__init__(str(config.__struct_config__.tag))
        self.url = config.url or self.address
        self.silent_after = config.silent_after
        self._configured = config.spelt_symbols
        self.symbols = dict.fromkeys(self._configured, False)  # and whether each has traded
        self._spelling_check: asyncio.TimerHandle | None = None
        if len(self.symbols) > self.most_symbols:
            raise InputError(f"{self.name} takes {self.most_symbols} symbols a feed: share them among several feeds.")

    def usable(self, tick: Tick) -> bool:
        if not self.symbols.get(tick.symbol):
            if tick.symbol not in self.symbols:
                self.receiver.discarded("other_symbol")
                return False
            self.symbols[tick.symbol] = True
        self.working = True
        if math.isfinite(tick.price):
            return True
        self.receiver.discarded("not_finite")
        return False

    def refuse(self, symbol: str, reason: str) -> None:
        """Go on without a symbol that the venue turned down."""
        if self.symbols.pop(symbol, None) is None:
            return
        detail = f"{self.name} refused the symbol {symbol}: {self.quote(reason)}."
        if not self.symbols:
            self.symbols = dict.fromkeys(self._configured, False)  # with nothing left, any next attempt asks anew
            raise RefusedError(detail)
        self.receiver.refused(symbol, detail)

    def check_spelling_later(self) -> None:
        """Warn later of symbols with no trades, since some venues accept a wrong symbol and never mention it."""
        self._spelling_check = asyncio.get_running_loop().call_later(_FIRST_TRADE_WAIT, self._log_untraded_symbols)

    def _log_untraded_symbols(self) -> None:
        if untraded := [symbol for symbol, traded in self.symbols.items() if not traded]:
            log.warning("%s has sent no trade of %s: misspelt, or a closed market?", self.name, ", ".join(untraded))

    def end(self) -> None:
        if self._spelling_check:
            self._spelling_check.cancel()
            self._spelling_check = None
