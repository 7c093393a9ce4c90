"""A websocket connection that gives out all the messages that have come, and cuts out the usual frames itself.

For a trade's few bytes, the library's general parser and its queue cost more than all else that the feed does.
The library still has the handshake, the control frames, long or fragmented messages, and every fault.
"""

import asyncio
from typing import Any

from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ProtocolError
from websockets.frames import DATA_OPCODES, Frame, Opcode
from websockets.protocol import Event, State

_WHOLE = (0x81, 0xC1, 0x82, 0xC2)  # the first byte of a text or binary message in one frame (RFC 6455, 5.2)
_DEFLATED = 0x40
_TWO_BYTE_LENGTH, _EIGHT_BYTE_LENGTH = 126, 127
_SHORT = 1000  # bytes; they inflate to about a megabyte at most, which is within the limit on a message


class BatchingConnection(ClientConnection):
    """Use `take` in place of `recv`."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._messages: list[bytes] = []
        self._fragments: bytearray | None = None
        self._unread = b""  # the start of a frame
        self._owed = 0  # the bytes still to come of a frame that the library is reading
        self._changed = asyncio.Event()

    async def take(self) -> list[bytes]:
        """The next messages, at least one. After the last, it raises ConnectionClosed."""
        while not self._messages:
            if self.state is State.CLOSED:
                await self.recv()  # it has no message, and raises with the reason
            self._changed.clear()
            await self._changed.wait()
        messages, self._messages = self._messages, []
        return messages

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._changed.set()

    def data_received(self, data: bytes) -> None:
        data, self._unread, at = self._unread + data, b"", 0
        while at < len(data):
            if self.state is State.OPEN and not self._owed:
                at = self._cut_frames(data, at)
                if not self._owed:
                    self._unread = data[at:]
                    break
            if self.state is State.OPEN:
                end = min(at + self._owed, len(data))
                self._owed -= end - at
            else:  # a line at a time, since frames may follow the handshake's last
                end = data.find(b"\n", at) + 1 or len(data)
            super().data_received(data[at:end])
            at = end
        if self._messages:
            self._changed.set()

    def process_event(self, event: Event) -> None:
        if not (isinstance(event, Frame) and event.opcode in DATA_OPCODES):
            super().process_event(event)
            return
        self._fragments = self._fragments or bytearray()
        self._fragments += event.data
        if event.fin:
            self._messages.append(bytes(self._fragments))
            self._fragments = None

    def _cut_frames(self, data: bytes, at: int) -> int:
        """Gives where the first frame starts that is incomplete, or that is `_owed` to the library."""
        size, keep, may_start = len(data), self._messages.append, self._fragments is None
        while at + 2 <= size:
            kind, length, start = data[at], data[at + 1], at + 2
            if length >= _TWO_BYTE_LENGTH:  # also if the frame is masked, which the library refuses at once
                start += 8 if length == _EIGHT_BYTE_LENGTH else 2
                if start > size:
                    break
                length = int.from_bytes(data[at + 2 : start]) if length <= _EIGHT_BYTE_LENGTH else 2**64
            end, is_usual = start + length, kind in _WHOLE and length <= _SHORT and may_start
            if is_usual and end > size:
                break
            if is_usual and not kind & _DEFLATED:
                keep(data[start:end])
            elif not (is_usual and self._keep_inflated(data[start:end])):
                self._owed = end - at
                break
            at = end
        return at

    def _keep_inflated(self, deflated: bytes) -> bool:
        try:
            [compression] = self.protocol.extensions
            self._messages.append(bytes(compression.decode(Frame(Opcode.BINARY, deflated, rsv1=True)).data))
        except (ValueError, ProtocolError):  # the library meets the same fault, and ends the connection
            return False
        return True
