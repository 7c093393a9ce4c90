"""A person mutes symbols with a silence, and a single alert with an acknowledgement."""

import secrets
from collections.abc import Iterable

from streamer.common.errors import InputError
from streamer.common.globs import is_glob, matches
from streamer.common.times import DAY, SECOND, format_time, iso_time, parse_duration
from streamer.daemon.storage.ledger import Ledger
from streamer.daemon.storage.store import StateStore
from streamer.schema.desk import Acknowledgement, Silence
from streamer.schema.records import Alert

_MOST_SILENCES = 1_000
_LONGEST_TEXT = 200
_LONGEST = 3650 * DAY


class SilencedNames:
    """This contains every name that one of the patterns matches."""

    def __init__(self, patterns: Iterable[str]) -> None:
        self._patterns = set(patterns)
        self._globs = list(filter(is_glob, self._patterns))

    def __contains__(self, name: str) -> bool:
        return name in self._patterns or any(matches(pattern, name) for pattern in self._globs)


class Silences:
    """This keeps the silences in force. Times are in seconds since 1970, by the wall clock."""

    def __init__(self, store: StateStore) -> None:
        self._ledger = Ledger(store, "silences", Silence)

    def add(self, symbol: str, length: str, comment: str, now: float) -> Silence:
        """Add a silence, or renew one that was asked for in the same words. Raises InputError."""
        if not SECOND <= (span := parse_duration(length)) <= _LONGEST:
            raise InputError(f"A silence must last from 1s to 3650d, not {length}.")
        if not (symbol := symbol.strip()):
            raise InputError("Name the symbols to silence, as in 'DOGE*'.")
        _check_text(symbol, comment)
        in_force = self.in_force(now)
        alike = (each for each in in_force if (each.symbol, each.comment) == (symbol, comment))
        renewed = next((each.id for each in alike if iso_time(each.ends) - iso_time(each.starts) == span), None)
        if not renewed and len(in_force) >= _MOST_SILENCES:
            raise InputError(f"There are already {_MOST_SILENCES:,} silences.")
        start = int(now) * SECOND
        silence = Silence(
            renewed or secrets.token_hex(4), symbol, format_time(start), format_time(start + span), comment
        )
        self._ledger.put(silence.id, silence)
        return silence

    def undo(self, name: str) -> list[Silence]:
        """End the silence with this id, or all with this pattern."""
        ended = [silence for silence in self._ledger.items.values() if name in (silence.id, silence.symbol)]
        for silence in ended:
            self._ledger.remove(silence.id)
        return ended

    def in_force(self, now: float) -> list[Silence]:
        for silence in [each for each in self._ledger.items.values() if iso_time(each.ends) <= now * SECOND]:
            self._ledger.remove(silence.id)
        return sorted(self._ledger.items.values(), key=lambda silence: silence.ends)

    def names(self, now: float) -> SilencedNames:
        moment = now * SECOND
        return SilencedNames(each.symbol for each in self._ledger.items.values() if iso_time(each.ends) > moment)

    def cover(self, alert: Alert, now: float) -> bool:
        """Return whether an alert is silenced: by its own name, or because all of its symbols are."""
        silenced = self.names(now)
        names = {alert.driver} - set(alert.members or ()) if alert.driver else {alert.symbol, alert.series}
        if any(name in silenced for name in names):
            return True
        return bool(alert.members) and all(member in silenced for member in alert.members or ())


class Acknowledgements:
    """This keeps the open alerts that someone has seen. A chat hears no more of one, unless it turns critical."""

    def __init__(self, store: StateStore) -> None:
        self._ledger = Ledger(store, "acknowledgements", Acknowledgement)
        self.by_id = self._ledger.items

    def add(self, alert: Alert, comment: str, now: float) -> Acknowledgement:
        _check_text(comment)
        self._ledger.put(alert.id, Acknowledgement(alert.id, format_time(int(now) * SECOND), alert.severity, comment))
        return self.by_id[alert.id]

    def undo(self, identity: str) -> Acknowledgement | None:
        return self._ledger.remove(identity)

    def note(self, alert: Alert) -> None:
        seen = self.by_id.get(alert.id)
        if seen and (alert.has_ended or (seen.severity, alert.severity) == ("warning", "critical")):
            self.undo(alert.id)


def _check_text(*texts: str) -> None:
    if not all(len(text) <= _LONGEST_TEXT and text.isprintable() for text in texts):
        raise InputError(f"A pattern or a comment must be one line of at most {_LONGEST_TEXT} characters.")
