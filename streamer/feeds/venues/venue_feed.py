"""A venue's feed joins the choice of its symbols, its candles and its live connection."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from typing import cast

from streamer.common.errors import InputError
from streamer.common.tasks import until_first_ends
from streamer.common.wording import counted, listed
from streamer.feeds.base import Feed, FeedReceiver, RunContext
from streamer.feeds.config import VenueConfig, is_selector
from streamer.feeds.history.catching_up import NOTE, CatchUp
from streamer.feeds.history.paging import CandleHistory
from streamer.feeds.history.source import CandleSource, MarketList
from streamer.feeds.venues.choosing import choose
from streamer.net.backoff import Backoff
from streamer.net.paced_http import FetchError
from streamer.schema.daemon import WatchedSymbols

log = logging.getLogger(__name__)

RENEWAL_SECONDS = 86_400.0

_SPELLING_SECONDS = 5.0  # without selectors, the venue's list is not worth a longer wait


class VenueFeed:
    """`connection` makes the live feed of some symbols. A new one is made whenever the selectors choose others."""

    def __init__(
        self,
        config: VenueConfig,
        connection: Callable[[Sequence[str]], Feed],
        source: CandleSource,
        bar: int | None,
        context: RunContext,
    ) -> None:
        self._written = config.spelt_symbols
        self._connection = connection
        self._context = context
        self.name = connection(self._written).name
        self.source = source
        self._has_selectors = any(map(is_selector, self._written))
        if self._has_selectors and not isinstance(source, MarketList):
            raise InputError(f"{self.name} cannot choose symbols by a selector: name each one.")
        self.history = CandleHistory(source, bar, context) if bar and config.warm_start else None
        if context.once and not (self.history and self.history.lengths):
            raise InputError(f"With --once, {self.name} needs candles: allow warm_start, with bars of whole minutes.")

    async def run(self, receiver: FeedReceiver) -> None:
        receiver.health("connecting")
        if self.history and not self.history.lengths:
            log.info("%s has no candles that make up such bars, so there is no warm start.", self.name)
        try:
            symbols = await self._first_choice(receiver)
            while symbols:
                symbols = await self._watch(receiver, symbols)
        except FetchError as error:
            receiver.health("failed", f"Nothing can be fetched from {self.name}: {error}.")
        except InputError as error:
            receiver.health("failed", str(error))
        finally:
            await self.source.close()

    async def choose(self) -> tuple[list[str], dict[str, str]]:
        """Return the symbols, and a sentence for each entry that gives none. Only selectors need the venue."""
        if not isinstance(self.source, MarketList):
            return list(self._written), {}
        if self._has_selectors:
            return await choose(self.name, self._written, self.source)
        try:
            if self.history:
                return await asyncio.wait_for(choose(self.name, self._written, self.source), _SPELLING_SECONDS)
        except (FetchError, TimeoutError):
            log.debug("The spelling of the symbols is not checked, since %s gives no list.", self.name)
        return list(self._written), {}

    async def _first_choice(self, receiver: FeedReceiver) -> list[str]:
        backoff = Backoff(shortest=5.0, longest=300.0)
        while True:
            try:
                symbols, faults = await self.choose()
                break
            except FetchError as error:
                if symbols := _chosen_before(receiver):
                    log.warning("%s goes on with the symbols that it had: %s.", self.name, error)
                    return symbols
                if self._context.once or error.status in (401, 403, 451):
                    raise
                receiver.health("disconnected", f"Its list of symbols cannot be fetched: {error}.")
            await asyncio.sleep(backoff.delay())
        if not symbols:
            raise InputError(next(iter(faults.values())))
        for entry, sentence in faults.items():
            receiver.refused(entry, sentence)
        return symbols

    async def _watch(self, receiver: FeedReceiver, symbols: list[str]) -> list[str]:
        """Return the symbols to watch next, or none if the feed has ended."""
        if self._has_selectors:
            log.info("%s watches %s: %s.", self.name, counted(len(symbols), "symbol"), listed(symbols))
            if dropped := set(_chosen_before(receiver)) - set(symbols):
                await receiver.unwatched(dropped)
        renewed: list[str] = []
        if not (self.history and self.history.lengths):
            receiver.remember(NOTE, WatchedSymbols(symbols))
            await until_first_ends(self._connection(symbols).run(receiver), self._renew(symbols, renewed))
            return renewed
        catch_up = CatchUp(self.name, receiver, self.history, symbols, self._context)
        if self._context.once:
            receiver.health("connected")
            await catch_up.run_once()
        else:
            live = self._connection(symbols).run(cast(FeedReceiver, catch_up))
            await until_first_ends(live, catch_up.run(), self._renew(symbols, renewed))
        return renewed

    async def _renew(self, symbols: list[str], renewed: list[str]) -> None:
        """Return once the selectors choose other symbols, which are put into `renewed`."""
        while not renewed:
            await asyncio.sleep(RENEWAL_SECONDS)
            try:
                chosen = (await self.choose())[0] if self._has_selectors else symbols
            except FetchError as error:
                log.warning("%s keeps its symbols for another day: %s.", self.name, error)
            else:
                renewed += chosen if set(chosen) != set(symbols) else []


def _chosen_before(receiver: FeedReceiver) -> list[str]:
    note = receiver.recall(NOTE)
    return note.chosen if isinstance(note, WatchedSymbols) else []
