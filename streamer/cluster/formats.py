"""JetStream stores these formats. Decoding other bytes is a ValueError, and a newer version is an InputError."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import asdict

from filters.types import State
from streamer.common.errors import InputError
from streamer.files.recording import event_from, stored_event
from streamer.market.observations import Event
from streamer.schema.codec import decode_state, encode_state
from streamer.schema.daemon import CheckpointHead, PartitionCheckpoint, StoredMessage
from streamer.schema.formats import CLUSTER_CHECKPOINT, CLUSTER_HEAD, CLUSTER_MESSAGE, Format, NewerFormatError, Schema

_LENGTH = struct.Struct("<I")


class Message(NamedTuple):
    """A message carries the events that an ingest process publishes for one partition at one time."""

    sent: int  # by the ingest process's clock, which is the only one that a worker's results depend on
    events: Sequence[Event]
    held_up: bool = False  # that process had to wait for NATS, so the pause before this message was not the market's


def encode_message(message: Message) -> bytes:
    events = list(map(stored_event, message.events))
    return zlib.compress(encode_state(StoredMessage(CLUSTER_MESSAGE.version, message.sent, events, message.held_up)), 1)


def decode_message(data: bytes) -> Message:
    try:
        stored = _read(decode_state(zlib.decompress(data)), CLUSTER_MESSAGE, StoredMessage)
        return Message(stored.sent, list(map(event_from, stored.events)), stored.held_up)
    except (zlib.error, TypeError) as error:
        raise ValueError(f"it is not a message of ticks ({error})") from None


def encode_head(head: CheckpointHead) -> bytes:
    return encode_state({"version": CLUSTER_HEAD.version, **asdict(head)})


def decode_head(data: bytes) -> CheckpointHead:
    return _read(decode_state(data), CLUSTER_HEAD, CheckpointHead)


def encode_checkpoint(checkpoint: PartitionCheckpoint, part_bytes: int) -> Iterator[bytes]:
    """Encode the index's length, the index, and the symbols' states end to end, in parts to save memory."""
    sizes = {symbol: len(state) for symbol, state in checkpoint.states.items()}
    index = encode_state(asdict(checkpoint) | {"version": CLUSTER_CHECKPOINT.version, "states": {}, "sizes": sizes})
    waiting = bytearray()
    for piece in (_LENGTH.pack(len(index)), index, *checkpoint.states.values()):
        waiting += piece
        while len(waiting) > part_bytes:
            yield bytes(waiting[:part_bytes])
            del waiting[:part_bytes]
    yield bytes(waiting)


def decode_checkpoint(data: bytes | bytearray) -> PartitionCheckpoint:
    rest = memoryview(data)

    def take(size: int) -> bytes:
        nonlocal rest
        if len(rest) < size:
            raise ValueError("it stops short")
        taken, rest = rest[:size], rest[size:]
        return bytes(taken)

    index = decode_state(take(*_LENGTH.unpack(take(_LENGTH.size))))
    checkpoint = _read(index, CLUSTER_CHECKPOINT, PartitionCheckpoint)
    checkpoint.states = {symbol: take(size) for symbol, size in index["sizes"].items()}
    return checkpoint


def _read(state: State, stored_as: Format, schema: type[Schema]) -> Schema:
    try:
        return stored_as.read(state, schema)
    except NewerFormatError as error:
        raise InputError(f"The cluster holds data that cannot be read: {error}.") from None
