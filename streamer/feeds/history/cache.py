"""The state folder caches finished pages of candles. Any of them may be lost or deleted. Every call here blocks."""

import contextlib
import hashlib
import time
from pathlib import Path

import msgspec

from streamer.feeds.history.source import Candle
from streamer.schema.codec import decode_state, encode_state
from streamer.schema.daemon import CANDLE_FOLDER, CandlePage
from streamer.schema.formats import CANDLE_PAGE

_KEPT_SECONDS = 31 * 86_400


class CandleCache:
    """The cache keeps each page of one source in a file. With no state folder it keeps nothing."""

    def __init__(self, state_dir: Path | None, source: str) -> None:
        self._folder = state_dir and state_dir / CANDLE_FOLDER
        self._source = source

    def read(self, symbol: str, length: int, start: int, end: int) -> list[Candle] | None:
        if self._folder:
            with contextlib.suppress(OSError, ValueError):
                stored = decode_state((self._folder / self._name(symbol, length, start, end)).read_bytes())
                return msgspec.convert(CANDLE_PAGE.read(stored, CandlePage).candles, list[Candle])
        return None

    def write(self, symbol: str, length: int, start: int, end: int, candles: list[Candle]) -> None:
        """A page that is half written fails its checksum, and is fetched again."""
        if self._folder:
            with contextlib.suppress(OSError):
                self._folder.mkdir(exist_ok=True)
                page = encode_state(CandlePage(CANDLE_PAGE.version, [(*candle,) for candle in candles]))
                (self._folder / self._name(symbol, length, start, end)).write_bytes(page)

    def clear_old(self) -> None:
        with contextlib.suppress(OSError):
            for path in self._folder.glob("*.page") if self._folder else ():
                if path.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    path.unlink()

    def _name(self, symbol: str, length: int, start: int, end: int) -> str:
        owner = hashlib.blake2b(f"{self._source}\n{symbol}".encode(errors="replace"), digest_size=8).hexdigest()
        return f"{owner}-{length}-{start}-{end}.page"
