"""This module stores plain data and numpy arrays as versioned, checksummed bytes. Decoding never runs code."""

import ast
import struct
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, BinaryIO

import msgspec
import numpy as np

from filters.types import State
from streamer.schema.formats import ENVELOPE

_HEADER = struct.Struct("<4sHI")  # mark, version, CRC-32 of the MessagePack that follows
_MARK = b"VMST"
_ARRAY = 1  # the MessagePack extension type
_LARGE_MAP = 0xDF  # how MessagePack begins a map whose size takes four bytes
_NUMERIC_KINDS = "biuf"


def encode_state(state: State | msgspec.Struct) -> bytes:
    body = _encoder.encode(state)
    return _HEADER.pack(_MARK, ENVELOPE.version, _checksum(body)) + body


def write_large_state(file: BinaryIO, state: State, key: str, entries: Mapping[str, Any]) -> None:
    """Write what `encode_state` gives with `entries` under one more `key`, but an entry at a time."""
    opening = _encoder.encode(state | {key: {}})[:-1] + struct.pack(">BI", _LARGE_MAP, len(entries))
    file.write(bytes(_HEADER.size) + opening)
    checksum = zlib.crc32(opening)
    for name, value in entries.items():
        file.write(entry := _encoder.encode(name) + _encoder.encode(value))
        checksum = zlib.crc32(entry, checksum)
    file.seek(0)
    file.write(_HEADER.pack(_MARK, ENVELOPE.version, checksum))


def check_state(blob: bytes) -> memoryview:
    """Return the body of a saved state. Any other bytes, or a wrong checksum, are a ValueError."""
    if not isinstance(blob, bytes) or len(blob) < _HEADER.size or not blob.startswith(_MARK):
        raise ValueError("it is not a saved state")
    _, version, checksum = _HEADER.unpack_from(blob)
    body: memoryview = ENVELOPE.upgrade(memoryview(blob)[_HEADER.size :], version)
    if _checksum(body) != checksum:
        raise ValueError("its checksum is wrong")
    return body


def decode_state(blob: bytes) -> State:
    """Return what `encode_state` was given, with arrays that can be written to. Any other bytes are a ValueError."""
    body = check_state(blob)
    try:
        return _decoder.decode(body)
    except (msgspec.DecodeError, TypeError) as error:
        raise ValueError(f"it cannot be decoded ({error})") from None


def encode_layout(layout: np.dtype[Any]) -> bytes:
    """Return a record type, described as numpy's own files describe one, and compressed."""
    return zlib.compress(repr(np.lib.format.dtype_to_descr(layout)).encode())


@lru_cache(16)
def decode_layout(encoded: bytes) -> np.dtype[Any]:
    try:
        return np.lib.format.descr_to_dtype(ast.literal_eval(zlib.decompress(encoded).decode()))
    except (zlib.error, SyntaxError, TypeError, RecursionError) as error:
        raise ValueError(f"its layout is damaged ({error})") from None


def _checksum(body: bytes | memoryview) -> int:
    """zlib gives up the GIL for more than 5 KiB. For a small state, getting it back takes far longer than the sum."""
    view = memoryview(body)
    checksum = 0
    step = 5120 if len(body) < 1 << 20 else len(body)
    for start in range(0, len(body), step):
        checksum = zlib.crc32(view[start : start + step], checksum)
    return checksum


def _pack(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC_KINDS:
        return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode((value.dtype.str, value.shape, value.tobytes())))
    raise TypeError(f"a {type(value).__name__} is not plain data")


def _unpack(code: int, data: memoryview) -> Any:
    written, shape, values = _array_decoder.decode(data)
    if code != _ARRAY or (dtype := np.dtype(written)).kind not in _NUMERIC_KINDS:
        raise ValueError("it holds something other than plain data")
    return np.frombuffer(values, dtype).reshape(shape).astype(dtype.newbyteorder("="))


_encoder = msgspec.msgpack.Encoder(enc_hook=_pack)
_decoder = msgspec.msgpack.Decoder(dict[str, Any], ext_hook=_unpack)
_array_decoder = msgspec.msgpack.Decoder(tuple[str, tuple[int, ...], memoryview])
