"""What is stored in JetStream. Decoding other bytes is a ValueError, and a newer version an InputError."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec

from filters.types import State
from streamer.common.errors import InputError
from streamer.files.recording import event_from, event_state
from streamer.market.observations import Event
from streamer.monitor.records import Alert
from streamer.schema.codec import decode_state, encode_state

VERSION = 1

_LENGTH = struct.Struct("<I")


class Message(NamedTuple):
    sent: int  # by the ingest process's clock, which is the only one that a worker's results depend on
    events: Sequence[Event]
    held_up: bool = False  # that process has just had to wait for NATS, so the silence before this was not the market's


class Checkpoint(msgspec.Struct):
    """A partition as it stood after the message numbered `position`."""

    position: int = 0
    states: dict[str, bytes] = {}  # by symbol, and the groups'
    holding: tuple[int | None, int] = (None, 0)  # the bar whose alerts wait for a group's member, and since when
    open_alerts: list[Alert] = []
    outbox: list[tuple[str, int, Alert]] = []  # sink, number, undelivered alert
    sinks: list[str] = []


class Head(msgspec.Struct):
    """The newest head names the checkpoint that counts."""

    parts: list[int] = []  # the numbers of the messages that hold it
    told: list[int] = []  # notices that it does not cover and every sink has had, by `outbox.key`


def encode_message(message: Message) -> bytes:
    state = message._asdict() | {"version": VERSION, "events": [event_state(event) for event in message.events]}
    return zlib.compress(encode_state(state), 1)


def decode_message(data: bytes) -> Message:
    try:
        state = _current(zlib.decompress(data))
        return Message(int(state["sent"]), [event_from(event) for event in state["events"]], state["held_up"])
    except (zlib.error, KeyError, TypeError) as error:
        raise ValueError(f"it is not a message of ticks ({error})") from None


def encode_head(head: Head) -> bytes:
    return encode_state({"version": VERSION, **msgspec.structs.asdict(head)})


def decode_head(data: bytes) -> Head:
    return msgspec.convert(_current(data), Head)


def encode_checkpoint(checkpoint: Checkpoint, part_bytes: int) -> Iterator[bytes]:
    """An index's length, the index, and the symbols' states end to end. It comes in parts, and is never whole here."""
    sizes = {symbol: len(state) for symbol, state in checkpoint.states.items()}
    index = encode_state(msgspec.structs.asdict(checkpoint) | {"version": VERSION, "states": {}, "sizes": sizes})
    waiting = bytearray()
    for piece in (_LENGTH.pack(len(index)), index, *checkpoint.states.values()):
        waiting += piece
        while len(waiting) > part_bytes:
            yield bytes(waiting[:part_bytes])
            del waiting[:part_bytes]
    yield bytes(waiting)


def decode_checkpoint(data: bytes | bytearray) -> Checkpoint:
    rest = memoryview(data)

    def take(size: int) -> bytes:
        nonlocal rest
        if len(rest) < size:
            raise ValueError("it stops short")
        taken, rest = rest[:size], rest[size:]
        return bytes(taken)

    index = _current(take(*_LENGTH.unpack(take(_LENGTH.size))))
    checkpoint = msgspec.convert(index, Checkpoint)
    checkpoint.states = {symbol: take(size) for symbol, size in index["sizes"].items()}
    return checkpoint


def _current(data: bytes) -> State:
    state = decode_state(data)
    if isinstance(version := state.get("version"), int) and version > VERSION:
        raise InputError(f"The cluster holds data in format {version}, and this volmon reads {VERSION}: upgrade it.")
    return state
