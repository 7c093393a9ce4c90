"""The page's list gathers notices into the alerts that they belong to."""

from collections.abc import Iterable, Mapping

import msgspec

from streamer.monitor.settings.budget import DEFAULT_BUDGET
from streamer.schema.desk import Outcome
from streamer.schema.records import Alert


class AlertTimeline(msgspec.Struct):
    """A timeline is one alert with its notices, as /api/alerts gives it."""

    open: bool
    notices: list[Alert]  # of one alert, oldest first
    followed: Outcome | None = None
    silenced: bool = False  # a silence covers it now
    folded: bool = False  # the list's events stand for it


def timelines(notices: Iterable[Alert], still_open: Mapping[str, Alert]) -> list[AlertTimeline]:
    """Return the open alerts and then the ended ones, each with the newest first. `notices` are oldest first."""
    by_id: dict[str, list[Alert]] = {}
    for notice in notices:
        by_id[notice.id] = [*by_id.pop(notice.id, ()), notice]
    for identity, latest in still_open.items():  # one may be older than all the notices that are kept
        if latest not in by_id.setdefault(identity, []):
            by_id[identity].append(latest)
    latest_first = [AlertTimeline(identity in still_open, own) for identity, own in reversed(by_id.items())]
    return sorted(latest_first, key=_precedence, reverse=True)


def _precedence(alert: AlertTimeline) -> tuple[bool, str, bool, float]:
    first, last = alert.notices[0], alert.notices[-1]
    return alert.open, _moment(first), last.severity == "critical", first.times_normal or 0.0


def joined(recorded: Iterable[Alert], recent: Iterable[Alert]) -> list[Alert]:
    """Join the lists with each notice once. Those that only one of the two has are put in by their time."""
    notices = {(each.id, each.status, each.time, each.severity): each for each in (*recorded, *recent)}
    return sorted(notices.values(), key=_moment)


def _moment(notice: Alert) -> str:
    return notice.time.removesuffix("Z")


def is_shown(notice: Alert, with_events: bool) -> bool:
    """The default budget's events are given only to a reader that asks for them, as the page does."""
    return with_events or notice.budget != DEFAULT_BUDGET


def concerns(notice: Alert, series: str) -> bool:
    symbol = series.rpartition("@")[0] or series
    return series in (notice.series, notice.symbol) or any(name in (series, symbol) for name in notice.members or ())


def mentions(notice: Alert, search: str) -> bool:
    return any(search.casefold() in name.casefold() for name in (notice.series, *(notice.members or ())))
