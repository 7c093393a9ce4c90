"""One or many notices are worded here as one message for a person."""

import math
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from streamer.common.times import MINUTE, as_datetime, iso_time
from streamer.common.wording import counted, listed, move_text, multiple, price_text, printable, signed_percent
from streamer.schema.records import Alert
from streamer.sinks.base import Mailbox

_MOST_IN_TITLE = 3
_MOST_MOVERS = 5
_MOST_LINES = 10
_LONGEST_TITLE = 150  # bytes
_GROUP_MOVE_SPAN = 15 * MINUTE


class ChatMessage(NamedTuple):
    """This holds a message's text, and the notice that it is chiefly about."""

    title: str
    body: str
    lead: Alert


def compose(notices: Sequence[Alert], mailbox: Mailbox, longest: int) -> ChatMessage:
    """`notices` are oldest first. The title and the body together take at most `longest` bytes."""
    if notices[0].kind == "digest":
        title, *lines = notices[0].message.split("\n")
        return _fitted(title, lines, mailbox.context.link(None), notices[0], longest)
    latest = {notice.id: notice for notice in notices}
    begun = {notice.id: notice for notice in sorted(notices, key=_size) if not notice.has_ended}
    ranked = sorted(begun.values(), key=_size, reverse=True)
    current = [alert for alert in ranked if alert.id in mailbox.context.open and not latest[alert.id].has_ended]
    still_open = {alert.id for alert in current}
    over = [alert for alert in ranked if alert.id not in still_open and latest[alert.id].status != "withdrawn"]
    missed = {alert.id for alert in over}
    ended = [alert for alert in latest.values() if alert.has_ended and alert.id not in missed]
    lead = [*current, *over, *ended][0]
    if len(latest) == 1:
        title = _title(lead)
        lines = [lead.message, *_details(lead, mailbox), local_time(lead.shown_time, mailbox.zone)]
        lines += ["It has ended since."] * bool(over)
    else:
        title, lines = _summary(current, over, ended, mailbox)
        first, last = (local_time(pick(n.shown_time for n in notices), mailbox.zone) for pick in (min, max))
        lines.insert(0, first if first == last else f"{first} to {last}")
    return _fitted(title, lines, mailbox.context.link(lead), lead, longest)


def local_time(time: str, zone: tzinfo) -> str:
    """
    >>> from zoneinfo import ZoneInfo
    >>> local_time("2024-08-05T01:10:00Z", ZoneInfo("Asia/Tokyo")), local_time("2015-01-15", ZoneInfo("UTC"))
    ('Mon 5 Aug 10:10 JST', '2015-01-15')
    """
    if "T" not in time:
        return time
    moment = as_datetime(iso_time(time), dated=False).astimezone(zone)
    return f"{moment:%a} {moment.day} {moment:%b %H:%M %Z}"


def _size(alert: Alert) -> tuple[bool, bool, float, bool]:
    """Trouble with the monitor's input comes first, then a whole market, then the largest move."""
    return alert.kind != "volatility", alert.scope == "market", abs(alert.move or 0), alert.severity == "critical"


def _brief(alert: Alert) -> str:
    return f"{alert.series} {move_text(alert.move, alert.absolute)}" if alert.move else alert.series


def _title(alert: Alert) -> str:
    if alert.test:
        return "TEST from volmon"
    if alert.has_ended or not alert.move:
        return f"{alert.series}: {alert.kind} alert {alert.status}"
    return _brief(alert) + (f" at {price_text(alert.price)}" if alert.price else "")


def _details(alert: Alert, mailbox: Mailbox) -> list[str]:
    """Return a group's largest movers, over its last bar or quarter of an hour."""
    moves = {}
    time = iso_time(alert.time)
    for member in alert.members or () if not alert.has_ended else ():
        times, prices = mailbox.context.prices(member)
        if (end := int(np.searchsorted(times, time, "right")) - 1) > 0:
            start = min(int(np.searchsorted(times, time - _GROUP_MOVE_SPAN)), end - 1)
            moves[member] = float(prices[end] / prices[start] - 1)
    largest = sorted(filter(lambda name: math.isfinite(moves[name]), moves), key=lambda name: -abs(moves[name]))
    named = ", ".join(f"{name} {signed_percent(moves[name])}" for name in largest[:_MOST_MOVERS])
    return [f"Largest moves: {named}."] if named else []


def _summary(current: list[Alert], over: list[Alert], ended: list[Alert], mailbox: Mailbox) -> tuple[str, list[str]]:
    lines = [f"Began and ended before this was sent: {listed(list(map(_brief, over)))}."] * bool(over)
    for status in ("resolved", "withdrawn"):
        if names := [alert.series for alert in ended if alert.status == status]:
            lines.append(f"{status.title()}: {listed(names)}.")
    shown = [line for alert in current[:_MOST_LINES] for line in (_line(alert), *_details(alert, mailbox))]
    shown += [f"And {len(current) - _MOST_LINES:,} more."] * (len(current) > _MOST_LINES)
    if turbulent := [alert for alert in current if alert.kind == "volatility"]:
        alerts = [*turbulent, *(alert for alert in mailbox.open_alerts() if alert.kind == "volatility")]
        count = len({name for alert in alerts for name in alert.members or (alert.symbol,)})
        watched = max(len({row.symbol for row in mailbox.context.rows.values()}), count)
        names = [*map(_brief, turbulent[:_MOST_IN_TITLE]), *["..."] * (len(turbulent) > _MOST_IN_TITLE)]
        return f"{count:,} of {counted(watched, 'symbol')} turbulent: {', '.join(names)}", shown + lines
    if current:
        return f"{counted(len(current), 'alert')}: {listed([alert.series for alert in current])}", shown + lines
    return f"Summary of {counted(len(over) + len(ended), 'alert')}, all over now", lines


def _line(alert: Alert) -> str:
    if not (alert.move and alert.price):
        return alert.message
    wildness = f", {multiple(alert.times_normal)} times normal" if alert.times_normal else ""
    return f"{_brief(alert)} to {price_text(alert.price)}{wildness}{' (late)' * alert.late}"


def _fitted(title: str, lines: list[str], link: str | None, lead: Alert, longest: int) -> ChatMessage:
    """Cut a message to `longest` bytes, counting the title, which some services put in the body with markup."""
    title = _cut(printable(title), min(_LONGEST_TITLE, longest // 3))
    room = longest - len(title.encode()) - min(20, longest // 10)
    ending = f"\n{link}" if link and 2 * len(link) < room else ""
    return ChatMessage(title, _cut("\n".join(map(printable, lines)), room - len(ending.encode())) + ending, lead)


def _cut(text: str, most_bytes: int) -> str:
    if len(encoded := text.encode()) <= most_bytes:
        return text
    kept = encoded[: max(most_bytes - 4, 0)].decode(errors="ignore")
    return kept.rpartition("\n")[0] + "\n..." if "\n" in kept else kept + "..."
