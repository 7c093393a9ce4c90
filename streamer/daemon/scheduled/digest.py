"""The daily digest names the wildest symbols, the alerts and what followed them, and any trouble with feeds."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta, tzinfo
from itertools import islice

import numpy as np

from streamer.common.times import DAY, SECOND, format_time
from streamer.common.wording import counted, listed, move_text, multiple
from streamer.daemon.running.series_table import SeriesTable
from streamer.daemon.scheduled.releases import Release, release_lines
from streamer.daemon.storage.ledger import Ledger
from streamer.daemon.storage.store import StateStore
from streamer.monitor.alerts import AlertLifeCycle
from streamer.schema.desk import AlertLogEntry, DigestState
from streamer.schema.records import Alert
from streamer.schema.rows import Rows, SeriesName
from streamer.sinks.chat_wording import local_time
from streamer.sinks.routes import Route

RECORD_DAYS = 30
_MOST_NAMED = 5
_MOST_STORED = 100
_OF_MARKETS = ("volatility", "risk")  # the kinds of alert that are no trouble with feeds or data


class Digest:
    """This knows when a digest is due, and each series' highest volatility since the last one, in times normal."""

    def __init__(self, store: StateStore) -> None:
        self._ledger = Ledger(store, "digest", DigestState)
        self._peaks = SeriesTable(np.float64)

    def take(self, rows: Rows) -> None:
        places = self._peaks.places_of(rows)
        live = ~rows.table["history"]
        np.fmax.at(self._peaks.values, places[live], rows.table["times_normal"][live])

    def due_since(self, now: int, minute: int, zone: tzinfo) -> int | None:
        """Return the start of the time to report on, if a digest is due. One missed while stopped is due at once."""
        state = self._ledger.items.get("") or DigestState(now)
        for series, (peak, symbol) in state.peaks.items():
            place = self._peaks.place(SeriesName(symbol, None, series))
            self._peaks.values[place] = max(peak, self._peaks.values[place])
        highest = {name.series: (peak, name.symbol) for name, peak in islice(self._highest(), _MOST_STORED)}
        if "" not in self._ledger.items or highest != state.peaks:
            self._ledger.put("", DigestState(state.since, highest))
        return state.since if state.since < last_due(now, minute, zone) else None

    def sent(self, now: int) -> None:
        self._peaks.keep_only(())
        self._ledger.put("", DigestState(now))

    def notice(
        self,
        route: Route,
        since: int,
        now: int,
        recent: Sequence[AlertLogEntry],
        month: Sequence[AlertLogEntry],
        feeds_down: Mapping[str, str],
        books: Mapping[str, Sequence[str]],
        releases: list[Release],
    ) -> Alert:
        """Write the digest for one sink, about its own symbols. `books` has the lines about each portfolio."""
        recent, month = ([entry for entry in part if _is_wanted(entry.notice, route)] for part in (recent, month))
        wanted = (
            f"{name.series} {multiple(peak)}" for name, peak in self._highest() if route.wants_symbol(name.symbol)
        )
        named = list(islice(wanted, _MOST_NAMED))
        lines = [
            f"volmon digest since {local_time(format_time(since), route.zone)}",
            *(line for name, own in books.items() if route.wants_symbol(name) for line in own),
            f"Wildest, in times normal: {', '.join(named)}." if named else "No symbol has had a new estimate.",
            *_alert_lines([entry for entry in recent if entry.notice.kind == "volatility"]),
            *_risk_alert_lines([entry.notice for entry in recent if entry.notice.kind == "risk"]),
            *release_lines(releases, route.zone),
            *track_record(month, f"in {RECORD_DAYS} days"),
            *_trouble_lines([entry.notice for entry in recent if entry.notice.kind not in _OF_MARKETS], feeds_down),
        ]
        return AlertLifeCycle("volmon", "digest").announce(now // SECOND * SECOND, "\n".join(lines))

    def _highest(self) -> Iterator[tuple[SeriesName, float]]:
        names, peaks = self._peaks.names, self._peaks.values
        return ((names[at], peaks.item(at)) for at in np.argsort(-peaks, kind="stable")[: np.count_nonzero(peaks)])


def last_due(now: int, minute: int, zone: tzinfo) -> int:
    """Return the latest time, up to `now`, at which the clocks of `zone` showed this minute of the day."""
    midnight = datetime.fromtimestamp(now // SECOND, zone).replace(hour=0, minute=0, second=0, fold=0)
    times = (int((midnight + timedelta(-days, minutes=minute)).timestamp()) * SECOND for days in (0, 1))
    return next((time for time in times if time <= now), now - DAY)


def track_record(entries: Iterable[AlertLogEntry], when: str) -> list[str]:
    judged = [entry.followed.turbulent for entry in entries if entry.followed]
    return [f"Turbulence followed {sum(judged):,} of {counted(len(judged), 'alert')} judged {when}."] * bool(judged)


def _is_wanted(alert: Alert, route: Route) -> bool:
    return alert.kind not in _OF_MARKETS or any(map(route.wants_symbol, (alert.symbol, *(alert.members or ()))))


def _alert_lines(entries: list[AlertLogEntry]) -> list[str]:
    fired = [entry for entry in entries if entry.notice.status == "firing"]
    withdrawn = {entry.notice.id for entry in entries if entry.notice.status == "withdrawn"}
    silenced = sum(entry.silenced for entry in fired)
    lines = [f"{counted(len(fired), 'volatility alert')}{f', {silenced:,} silenced' * bool(silenced)}."]
    for entry in heapq.nlargest(_MOST_NAMED, fired, key=lambda entry: abs(entry.notice.move or 0)):
        alert, followed = entry.notice, entry.followed
        outcome = "withdrawn" if alert.id in withdrawn else "not judged yet"
        if followed:
            outcome = f"then {followed.times_normal:g} times normal for {followed.span}"
        lines.append(f"- {alert.series}{f' {move_text(alert.move, alert.absolute)}' if alert.move else ''}: {outcome}")
    return lines


def _risk_alert_lines(notices: list[Alert]) -> list[str]:
    counts = Counter(alert.symbol for alert in notices if alert.status == "firing")
    return [f"{counted(count, 'risk alert')} for {name}." for name, count in counts.items()]


def _trouble_lines(notices: list[Alert], feeds_down: Mapping[str, str]) -> list[str]:
    counts = Counter(alert.symbol for alert in notices if alert.status == "firing")
    lines = [f"Feed {name} is {state} now." for name, state in feeds_down.items()]
    if counts:
        names = [f"{name} ({count})" for name, count in counts.most_common()]
        lines.append(f"Trouble with feeds or data, and other alerts: {listed(names)}.")
    return lines or ["No trouble with feeds."]
