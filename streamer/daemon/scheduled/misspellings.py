"""A setting that names a symbol which no feed brings draws one warning."""

import asyncio
from collections.abc import Collection

from streamer.config.unmatched import in_another_case, mentions_in, unmatched, warn_of_unmatched
from streamer.daemon.setup import DaemonSetup


class Misspellings:
    """This keeps the names in one configuration that no symbol has had yet."""

    def __init__(self, setup: DaemonSetup) -> None:
        self._setup = setup
        mentions = mentions_in(setup.monitor.settings)
        self._unchecked = [each for each in mentions if each.symbol not in setup.config.symbols]

    async def warn(self, seen: Collection[str]) -> None:
        """A feed that lists no symbols may yet bring any, so then only a name that differs in its case is told."""
        if not self._unchecked:
            return
        known = self._setup.listed.union(seen)
        missing = unmatched(self._unchecked, known)
        told = in_another_case(missing, known) if self._setup.feeds_of_any_symbol else missing
        self._unchecked = [each for each in missing if each not in told]
        await asyncio.to_thread(warn_of_unmatched, told, known)
