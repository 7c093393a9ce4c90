"""What is stored in JetStream. Each is a state (see `codec`) with a version; a message of ticks is compressed too."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import msgspec

from filters.types import State
from streamer.codec import decode_state, encode_state
from streamer.errors import InputError
from streamer.market.observations import Event
from streamer.recording import event_from, event_state
from streamer.records import Alert

VERSION = 1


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


Stored = TypeVar("Stored", Checkpoint, Head)


def encode_message(message: Message) -> bytes:
    state = message._asdict() | {"version": VERSION, "events": [event_state(event) for event in message.events]}
    return zlib.compress(encode_state(state), 1)


def decode_message(data: bytes) -> Message:
    """Bytes that are no message are a ValueError."""
    try:
        state = _current(zlib.decompress(data))
        return Message(int(state["sent"]), [event_from(event) for event in state["events"]], state["held_up"])
    except (zlib.error, KeyError, TypeError) as error:
        raise ValueError(f"it is not a message of ticks ({error})") from None


def encode(stored: Checkpoint | Head) -> bytes:
    return encode_state({"version": VERSION, **msgspec.structs.asdict(stored)})


def decode(data: bytes, kind: type[Stored]) -> Stored:
    """Bytes that are not of that kind are a ValueError."""
    return msgspec.convert(_current(data), kind)


def _current(data: bytes) -> State:
    state = decode_state(data)
    if isinstance(version := state.get("version"), int) and version > VERSION:
        raise InputError(f"The cluster holds data in format {version}, and this volmon reads {VERSION}: upgrade it.")
    return state
