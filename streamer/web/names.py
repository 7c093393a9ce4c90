"""The page completes the names that a silence can match, and warns of a pattern that matches none."""

import heapq

from streamer.common.globs import is_glob, matches
from streamer.web.watchlist import Watchlist

_MOST_COMPLETIONS = 20


class WatchedNames:
    """This lists the symbols, series, groups, portfolios, feeds and drivers of events that a daemon watches now."""

    def __init__(self, watchlist: Watchlist) -> None:
        self._watchlist = watchlist
        self._names: set[str] = set()
        self._warnings: dict[str, str] = {}  # by pattern, kept because one can take a pass over every name

    async def refresh(self) -> None:
        daemon = self._watchlist.daemon
        config = daemon.setup.config
        names = {*await daemon.runner.symbols(), *daemon.bus.rows, *config.groups, *config.portfolios, *daemon.feeds}
        names |= {*config.tags, *(notice.driver for notice in self._watchlist.memory.notices if notice.driver)}
        if names != self._names:
            self._names = names
            self._warnings.clear()

    def completions(self, typed: str) -> list[str]:
        """Return the names that hold `typed` in any case, with the closest first."""
        wanted = typed.casefold()
        found = (name for name in self._names if wanted in name.casefold())
        return heapq.nsmallest(_MOST_COMPLETIONS, found, key=lambda name: (name.casefold().find(wanted), name))

    def warning(self, pattern: str) -> str:
        """Return a sentence if the pattern matches nothing, and else an empty one."""
        if pattern in self._names:
            return ""
        if pattern not in self._warnings:
            self._warnings[pattern] = self._unmatched(pattern)
        return self._warnings[pattern]

    def _unmatched(self, pattern: str) -> str:
        if is_glob(pattern) and any(matches(pattern, name) for name in self._names):
            return ""
        other_case = min((name for name in self._names if matches(pattern.casefold(), name.casefold())), default=None)
        advice = f": case matters, and it has {other_case}" if other_case else ""
        return f"{pattern} matches nothing that the daemon watches now{advice}."
