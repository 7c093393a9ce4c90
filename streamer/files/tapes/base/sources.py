"""This module decompresses and decodes a tape's bytes, and cuts them into chunks of whole lines."""

import bz2
import codecs
import gzip
import json
import lzma
import os
import re
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, pairwise
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

import numpy as np

from streamer.common.errors import InputError
from streamer.files.tapes.base.options import MAX_LINE_BYTES, MAX_PACKING_RATIO, MAX_UNPACKED_BYTES

CHUNK_BYTES = 2 << 20
RATIO_APPLIES_FROM = 32 << 20
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
ENDINGS = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|prn|jsonl?|ndjson|parquet|pq|xls[xmb]?|ods))?(\.(gz|bz2|xz|zip))?$", re.IGNORECASE
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")  # the error handler "surrogateescape" leaves these for such bytes


class TemporaryCopy:
    """This file is deleted with its object. It is closed once written, since Windows could not open it otherwise."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        descriptor, name = tempfile.mkstemp(prefix="volmon-")
        self.path = Path(name)
        weakref.finalize(self, self.path.unlink, missing_ok=True)
        with os.fdopen(descriptor, "wb") as file:
            file.writelines(blocks)


class TapeSource:
    """A source is one file, or one member of a zip archive, which can be read from its start any number of times."""

    def __init__(
        self,
        path: Path,
        name: str,
        member: str | None = None,
        copy: TemporaryCopy | None = None,
        trail: tuple[str, ...] = (),
    ) -> None:
        self.path = path
        self.name = f"{name}/{member}" if member else name
        self.stem = ENDINGS.sub("", PurePosixPath(self.name).name, count=1) or self.name
        self.trail = trail or (PurePosixPath(name).name,)  # the names from what the user gave down to it
        self.origin: str | None = None  # the format that it was turned into text from
        self.workbook: TapeSource | None = None  # if it is one of several sheets
        self.progress = 0.0
        self.guessed_code_page = False
        self.table: Any = None  # its `Table`, if it is not read from bytes
        self._member = member
        self._copy = copy  # a temporary file, which is deleted with the last source that holds it

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    @property
    def is_packed(self) -> bool:
        with self.open() as (stream, file):
            return stream is not file

    @property
    def encoding(self) -> str:
        """The kind of Unicode that the first bytes show. A log that was emptied while open starts with zero bytes."""
        return json.detect_encoding(self.start(4).removeprefix(bytes(4)))

    def member(self, name: str) -> "TapeSource":
        """Return a member of this zip archive."""
        return TapeSource(self.path, self.name, name, self._copy, (*self.trail, *name.split("/")))

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}.")

    def start(self, size: int) -> bytes:
        with self.open() as (stream, _):
            return stream.read(size)

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """Yield the unpacked stream, and the file under it."""
        try:
            with ExitStack() as stack:
                file = stack.enter_context(self.path.open("rb"))
                stream: Any = file
                if self._member:
                    stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(self._member))
                for magic, unpack in _UNPACKERS.items():
                    if stream.peek(8).startswith(magic):
                        stream = stack.enter_context(unpack(stream))
                yield stream, file
        except _DAMAGE as error:
            raise self.refusal(f"it is damaged or cut short ({error})") from None

    def byte_chunks(self) -> Iterator[bytes]:
        size = self.size
        unpacked = 0
        with self.open() as (stream, file):
            while chunk := stream.read(CHUNK_BYTES):
                unpacked += len(chunk)
                if stream is not file and unpacked > MAX_UNPACKED_BYTES:
                    raise self.refusal(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GB")
                if unpacked > max(RATIO_APPLIES_FROM, MAX_PACKING_RATIO * file.tell()):
                    raise self.refusal(f"it unpacks to more than the limit of {MAX_PACKING_RATIO} times its size")
                self.progress = min(file.tell() / size, 1.0)
                yield chunk

    def text_chunks(self, encoding: str | None) -> Iterator[tuple[int, bytes]]:
        """Yield each chunk's first line number, and its lines in UTF-8. All but the tape's last end in a line feed."""
        line = 1
        rest = b""
        for chunk, following in pairwise(chain(self._as_utf8(None if self.origin else encoding), [None])):
            text = rest + (chunk or b"")
            held = b""
            if following is not None and text.endswith(b"\r"):
                text, held = text[:-1], b"\r"  # its line feed may open the next chunk
            if b"\r" in text:
                text = text.replace(b"\r", b"" if b"\r\n" in text else b"\n")
            self._check_line_lengths(text, line)
            end = len(text) if following is None else text.rfind(b"\n") + 1
            text, rest = text[:end].rstrip(b"\x1a"), text[end:] + held
            if text:
                yield line, text
                line += count_lines(text)

    def text(self) -> str:
        """Return the whole text of a small file."""
        return b"".join(chunk for _, chunk in self.text_chunks(None)).decode()

    def check_legible(self, symbol: str) -> None:
        """Text in another code page comes out as runs of accented letters."""
        if self.guessed_code_page and re.search("[^\0-\x7f]{3}|\ufffd", symbol):
            raise self.refusal(f"the symbol {symbol[:20]!r} is not in UTF-8; add --encoding, such as cp1251 or gbk")

    def _check_line_lengths(self, text: bytes, first_line: int) -> None:
        start = 0
        while len(text) - start > MAX_LINE_BYTES:
            if (end := text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)) < 0:
                line = first_line + text.count(b"\n", 0, start)
                raise self.refusal(f"line {line} is longer than the limit of {MAX_LINE_BYTES >> 20} MB")
            start = end + 1

    def _as_utf8(self, given: str | None) -> Iterator[bytes]:
        """Bytes that are not UTF-8 are taken as Windows writes them in western Europe. Digits are the same anywhere."""
        encoding = given or self.encoding
        try:
            b"a".decode(encoding, "ignore")  # turns away codecs that are not for text
            for text in codecs.iterdecode(self.byte_chunks(), encoding, "strict" if given else "surrogateescape"):
                if not text.isascii():
                    text, recoded = _NOT_UTF8.subn(_as_cp1252, _INVISIBLE.sub("", text))
                    self.guessed_code_page |= recoded > 0
                yield text.encode().replace(b"\0", b"")
        except LookupError:
            raise InputError(f"There is no encoding {encoding!r}; give one such as utf-8 or cp1250.") from None
        except UnicodeError:
            raise self.refusal(f"it is not all {encoding} text; name its encoding with --encoding") from None


GivenTape: TypeAlias = Path | str | TapeSource


def count_lines(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n"))) + (not text.endswith(b"\n"))


def _as_cp1252(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", "replace")
