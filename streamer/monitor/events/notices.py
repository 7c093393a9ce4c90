"""An event's notices are made and worded here."""

from typing import Any, NamedTuple

import numpy as np

from filters.types import Floats, Integers
from streamer.common.times import DAY, HOUR, format_time
from streamer.common.wording import move_text, multiple, price_text, simple_move
from streamer.monitor.alerts import AlertLifeCycle
from streamer.monitor.alerts.messages import days, long_span, move_size, ranked, short_span
from streamer.monitor.events.causes import Cause
from streamer.monitor.events.table import ListTable
from streamer.monitor.stages.path import force
from streamer.schema.events import EventState
from streamer.schema.records import Alert, DetectorScore, Severity, Status

_MOST_QUOTED = 4
_RARE_SPACINGS = 10  # "the most in" is worth saying once it spans so many of the budget's messages
_SHARP = 5.0  # times normal


class Facts(NamedTuple):
    """A notice of an event tells these facts."""

    time: int
    members: Integers
    cause: Cause
    scores: tuple[DetectorScore, ...]
    rarity: int  # the time since anything on the list was as large
    is_record: bool  # that is all the time on record
    spacing: int


def announce(event: EventState, budget: str, severity: Severity, facts: Facts, table: ListTable) -> Alert:
    """Fire the event's alert, or escalate it. Its figures are those of the largest member."""
    leader = table.listing(facts.members[0])
    series = table.series(facts.members[0])
    span = _most_striking_span(facts.cause, table)
    message = _what_happened(facts, table, span) + _how_large(facts, series.symbol, leader.size) + _news(facts, table)
    move = leader.spans[span].move
    absolute = series.settings.absolute
    if leader.rank:
        rank = ranked(leader.rank, leader.length < HOUR)
        years = long_span(leader.ranked_over / DAY)
        message += f" It is also its {rank} in {years}."
    is_market = facts.cause.kind != "symbol"
    return _life_cycle(event, budget).announce(
        facts.time,
        message,
        severity,
        dated=leader.dated,
        detectors=facts.scores,
        scope="market" if is_market else "own",
        members=tuple(event.members),
        driver=event.driver,
        budget=budget,
        since=format_time(leader.spans[span].since, leader.dated),
        known_at=format_time(facts.time + leader.lead, leader.dated),
        rarity_days=days(max(facts.rarity, 0)),
        **(_own_figures(leader, move, absolute) if series.symbol == event.symbol else {}),
    )


def end(
    event: EventState, budget: str, time: int, dated: bool, ending: str, status: Status = "resolved"
) -> list[Alert]:
    facts: dict[str, Any] = {"members": tuple(event.members), "driver": event.driver, "budget": budget}
    return _life_cycle(event, budget).end(time, f"{event.subject} {ending}", status, dated=dated, **facts)


def _life_cycle(event: EventState, budget: str) -> AlertLifeCycle:
    return AlertLifeCycle(event.symbol, "volatility", event.alert, topic=f"event {budget}")


def _own_figures(leader: Any, move: float, absolute: bool) -> dict[str, Any]:
    simple = simple_move(move, absolute)
    return {"price": leader.price, "move": simple, "times_normal": leader.size, "absolute": absolute}


def _most_striking_span(cause: Cause, table: ListTable) -> int:
    spans = table.listings(cause.handles)["spans"]
    moves, hours = np.median(np.abs(spans["move"]), axis=0), np.median(spans["hours"], axis=0)
    return max(range(len(moves)), key=lambda span: force(moves[span], hours[span]))


def _what_happened(facts: Facts, table: ListTable, span: int) -> str:
    cause = facts.cause
    leader = table.listing(facts.members[0])
    listings = table.listings(facts.cause.handles)
    in_percent = ~np.array([table.series(handle).settings.absolute for handle in cause.handles.tolist()])
    moves: Floats = (cause.signs * listings["spans"]["move"][:, span])[in_percent]
    typical = float(np.median(moves)) if len(moves) else 0.0
    agreeing = int((moves * typical > 0).sum())
    size = move_size(simple_move(typical))
    is_gap = listings["opened"].mean() > 0.5 and not span
    when = "over the closure" if is_gap else f"in {short_span(np.median(listings['spans']['hours'][:, span]))}"
    verb = (("fell", "rose"), ("dropped", "jumped"))[bool(np.median(listings["size"]) >= _SHARP)][typical > 0]
    largest = cause.handles[np.argsort(-table.sizes(cause.handles), kind="stable")]
    apart = facts.members[~np.isin(facts.members, cause.handles)]
    others = f" At the same time: {_quoted(apart, table, span)}." * bool(len(apart))
    if cause.kind == "symbol":
        movement = f"{verb} {size}" if len(moves) else f"moved {move_text(leader.spans[span].move, True)}"
        return f"{cause.subject} {movement} {when}, to {price_text(leader.price)}.{others}"
    count = f"all {len(moves):,}" if agreeing == len(moves) else f"{agreeing:,} of {len(moves):,}"
    extent = {
        "currency": f" against {'both' if agreeing == len(moves) == 2 else count} others",
        "market": f", with {count} symbols {'up' if typical > 0 else 'down'}",
    }.get(cause.kind, "")
    goes_one_way = agreeing > 2 / 3 * len(moves)
    what = f"{verb} {size} {when}{extent}" if goes_one_way else f"moved sharply {when}"
    return f"{cause.subject} {what}: {_quoted(largest, table, span)}.{others}"


def _quoted(handles: Integers, table: ListTable, span: int) -> str:
    parts = []
    for handle in handles[:_MOST_QUOTED].tolist():
        series = table.series(handle)
        move = table.listing(handle).spans[span].move
        absolute = series.settings.absolute
        parts.append(f"{series.symbol} {move_text(simple_move(move, absolute), absolute)}")
    return ", ".join(parts) + f" and {len(handles) - _MOST_QUOTED:,} more" * (len(handles) > _MOST_QUOTED)


def _how_large(facts: Facts, leader: str, size: float) -> str:
    is_alone = len(facts.members) == 1 and facts.cause.kind == "symbol"
    words = f" {'That' if is_alone else f'For {leader} that'} is {multiple(size)} times normal"
    if facts.rarity < max(_RARE_SPACINGS * facts.spacing, 5 * DAY):
        return f"{words}."
    span = long_span(facts.rarity / DAY)
    return f"{words}, the most on the list in {f'the {span} on record' if facts.is_record else span}."


def _news(facts: Facts, table: ListTable) -> str:
    for handle in facts.members[:_MOST_QUOTED].tolist():
        news: Any = table.series(handle).plan.by_name.get("news")
        if news and (name := news.names.get(table.listing(handle).news)):
            return f' This follows the scheduled event "{name}".'
    return ""
