"""A polled feed downloads its source after each close, and at intervals besides."""

import asyncio
import tempfile
import time
from abc import ABC, abstractmethod
from datetime import UTC, date, datetime
from pathlib import Path

from streamer.common.errors import InputError
from streamer.feeds.base import FeedReceiver, RunContext
from streamer.feeds.config import ClosesConfig
from streamer.feeds.history.source import UnknownSymbolError
from streamer.feeds.polled.follower import Follower
from streamer.feeds.polled.whole_tape import Contents, in_order_of_time, read_whole
from streamer.files.tapes.base.options import TapeOptions
from streamer.net.backoff import Backoff
from streamer.net.paced_http import FetchError, PacedClient

_YEARS = 10


class PolledSource(ABC):
    """The whole contents of such a source can be downloaded."""

    name: str
    http: PacedClient | None = None

    @abstractmethod
    async def download(self, since: date) -> Contents:
        """Return the finished rows from `since` on, and perhaps earlier ones, or raise FetchError or InputError."""

    def next_close(self) -> float | None:
        """Return when it should next have a new row, in seconds since 1970, if that is known."""
        return None

    async def close(self) -> None:
        if self.http:
            await self.http.close()


class ClosesSource(PolledSource):
    """Such a source is asked for the daily closes of one symbol at a time."""

    noise = 0.0  # This has the meaning that it has in `Contents`.

    def __init__(self, config: ClosesConfig) -> None:
        self.name = str(config.__struct_config__.tag)
        self._symbols = dict.fromkeys(config.spelt_symbols)

    @abstractmethod
    async def closes(self, symbol: str, since: date) -> Contents: ...

    async def download(self, since: date) -> Contents:
        """A symbol that fails does not cost the others their closes."""
        whole = Contents(noise=self.noise)
        for symbol in self._symbols:
            try:
                own = await self.closes(symbol, since)
            except UnknownSymbolError as error:
                whole.absent[symbol] = f"{self.name} has no prices for {symbol}: {error}."
            except (FetchError, InputError) as error:
                whole.fault = f"{symbol} cannot be fetched from {self.name}: {str(error).rstrip('.')}."
                if isinstance(error, FetchError):
                    break  # the server is down or busy, and more requests would not help
            else:
                whole.batches += own.batches
                whole.skipped += own.skipped
        if not whole.batches:
            raise InputError(whole.fault or next(iter(whole.absent.values())))
        whole.batches = in_order_of_time(whole.batches)
        return whole


class PolledFeed:
    """This follows a `PolledSource`."""

    def __init__(self, source: PolledSource, poll: float, context: RunContext) -> None:
        self.name = source.name
        self.source = source
        self._poll = poll
        self._once = context.once

    async def run(self, receiver: FeedReceiver) -> None:
        receiver.health("connecting")
        follower = Follower(receiver)
        backoff = Backoff(shortest=60.0, longest=3600.0)
        try:
            while True:
                fault = await self._take(follower, receiver)
                receiver.health("connected" if not fault else "failed" if self._once else "disconnected", fault)
                if self._once:
                    return
                if not fault:
                    backoff.reset()
                until_close = (self.source.next_close() or 0) - time.time()
                wait = backoff.delay() if fault else until_close if until_close > 0 else self._poll
                await asyncio.sleep(min(wait, self._poll))
        finally:
            await self.source.close()

    async def _take(self, follower: Follower, receiver: FeedReceiver) -> str:
        """Return the fault, if there was one. The first day moves once a year, so that the past stays the same."""
        receiver.catching_up("Fetching its prices.")
        try:
            contents = await self.source.download(date(datetime.now(UTC).year - _YEARS, 1, 1))
            await follower.take(contents)
        except FetchError as error:
            return f"Nothing can be fetched: {error}."
        except InputError as error:
            return str(error)
        finally:
            receiver.catching_up("")
        return contents.fault


def read_download(body: bytes, file_name: str, options: TapeOptions, source: str) -> Contents:
    """Read an answer as a tape of that name. It blocks."""
    with tempfile.TemporaryDirectory(prefix="volmon-") as folder:
        (path := Path(folder, file_name)).write_bytes(body)
        try:
            return read_whole(path, options, source)
        except InputError as error:
            raise InputError(str(error).replace(str(path), f"the answer of {source}")) from None
