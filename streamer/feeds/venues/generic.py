"""A `websocket` feed reads any server that speaks JSON. Its table says what to send, and where the values are."""

import msgspec

from streamer.common.errors import InputError
from streamer.feeds.config import WebsocketConfig
from streamer.feeds.transport.mapping import MappedParser
from streamer.feeds.transport.protocol import WebsocketProtocol
from streamer.files.tapes.base.options import TapeOptions
from streamer.net.secrets import expand, public_url

_PLACEHOLDER = "{symbol}"


class Generic(MappedParser, WebsocketProtocol):
    """This sends the configured messages, and reads the answers by the feed's `fields`."""

    def __init__(self, config: WebsocketConfig, zones: TapeOptions) -> None:
        super().__init__(public_url(config.url), config, zones)
        if not config.fields.symbol and len(config.symbols) != 1:
            raise InputError(f"With no symbol field, {self.name} needs exactly one entry in symbols.")
        if config.probe and not config.silent_after:
            raise InputError(f"The probe of {self.name} needs silent_after, which says when to send it.")
        subscribe = (config.subscribe,) if isinstance(config.subscribe, str) else config.subscribe
        self.url = config.url
        self.silent_after = config.silent_after
        self.headers = {name: expand(value) for name, value in config.headers.items()}
        self.secrets = (*config.headers.values(), *subscribe, config.probe or "")
        self._greeting = [message for template in subscribe for message in _fill(expand(template), config.symbols)]
        self._probe = expand(config.probe or "")

    def send_greeting(self) -> None:
        for message in self._greeting:
            self.send(message)
        self.working = self.silent_after is None  # else the first message shows it

    def probe(self) -> None:
        if self._probe:
            self.send(self._probe)

    def parse(self, message: bytes) -> None:
        self.working = True
        super().parse(message)


def _fill(template: str, symbols: tuple[str, ...]) -> list[str]:
    if _PLACEHOLDER not in template:
        return [template]
    if not symbols:
        raise InputError(f"A subscribe message with {_PLACEHOLDER} in it needs a list of symbols.")
    return [template.replace(_PLACEHOLDER, msgspec.json.encode(symbol).decode()[1:-1]) for symbol in symbols]
