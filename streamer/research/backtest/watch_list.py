"""This module scores a watch list's events against its largest moves, beside a rule that sends as many."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from filters.types import Floats, Integers
from streamer.common.rates import AlertRate
from streamer.common.times import DAY, HOUR, format_time, iso_time
from streamer.common.wording import counted
from streamer.monitor.events.peaks import Peaks
from streamer.research.backtest.storms.sizes import mean_up_to
from streamer.research.backtest.track import Track
from streamer.research.statistics import share, spaced_out
from streamer.research.wording import percent
from streamer.schema.events import PeaksState
from streamer.schema.records import Alert
from streamer.schema.scores import ListScore, ListScores, ToldEvent

_NORMAL_DAYS, _NORMAL_CLOSES = 10, 60
_MESSAGES_A_MOVE = 4  # the largest moves number a quarter of the budget
_CELLS_APART = 4  # Two of the largest moves lie at least this many of the budget's cells of time apart.


class _Message(NamedTuple):
    time: int
    members: frozenset[str]


class _Sizes(NamedTuple):
    """This has every scored bar of every symbol, in order of time. The sizes do not use the monitor's own normal."""

    time: Integers
    owner: Integers
    hour: Floats  # the size of the last hour, or of the bar if that is longer
    recent: Floats  # the same for a quarter of an hour, which the rule reads


def list_scores(
    tracks: Sequence[Track], alerts: Sequence[Alert], budget: str, warm_up: int | None
) -> ListScores | None:
    """Return None if nothing is left after the warm-up."""
    sizes = _sizes(tracks, warm_up)
    symbols = [track.symbol for track in tracks]
    if not len(sizes.time):
        return None
    peaks = Peaks(AlertRate.parse(budget), PeaksState())
    times = np.unique(sizes.time)
    events = [alert for alert in alerts if alert.budget == budget and not alert.has_ended]
    ours = [_Message(iso_time(each.time), frozenset(each.members or ())) for each in events]
    ours = [message for message in ours if message.time >= times[0]]
    allowed = float(peaks.allowance(np.diff(times)).sum())
    count = max(round(allowed / _MESSAGES_A_MOVE), 1)
    largest = _highest(sizes.time, sizes.hour, count, _CELLS_APART * peaks.cell)
    reach = 2 * HOUR if any(track.intraday for track in tracks) else DAY

    def score(messages: list[_Message]) -> ListScore:
        sent = np.array([message.time for message in messages], np.int64)
        caught = 0
        for place in largest:
            near = messages[slice(*sent.searchsorted([sizes.time[place] - reach, sizes.time[place]], "right"))]
            caught += any(symbols[sizes.owner[place]] in message.members for message in near)
        repeats = int((np.diff(sent) <= peaks.cell / 2).sum())
        return ListScore(messages=len(sent), caught=share(caught, len(largest)), repeats=share(repeats, len(sent)))

    return ListScores(
        budget=budget,
        first=format_time(int(times[0]), tracks[0].dated),
        allowed=allowed,
        largest=len(largest),
        volmon=score(sorted(ours)),
        rule=score(_rule(sizes, symbols, len(ours), peaks.cell)),
        events=[ToldEvent(each.shown_time, each.status, each.driver or "", each.message) for each in events],
    )


def conclusion(scores: ListScores) -> str:
    ours, rule = scores.volmon, scores.rule
    return (
        f"At {scores.budget} the list got {counted(ours.messages, 'message')}, of {scores.allowed:,.0f} allowed. They "
        f"caught {percent(ours.caught)} of its {counted(scores.largest, 'largest move')}. A rule that is tuned in "
        f"hindsight to send as many caught {percent(rule.caught)}."
    )


def _sizes(tracks: Sequence[Track], warm_up: int | None) -> _Sizes:
    parts = []
    for number, track in enumerate(tracks):
        # A quiet time of day is held to an average one's standard.
        squares = np.nan_to_num(np.where(track.bad_print, 0.0, track.log_return / np.fmax(track.scale, 1.0)) ** 2)
        memory = round(_NORMAL_DAYS * track.bars_per_day) if track.intraday else _NORMAL_CLOSES
        length = np.median(np.diff(track.time)) if len(track) > 1 else DAY
        hour, quarter = (max(round(span / max(length, 1)), 1) for span in (HOUR, HOUR / 4))
        normal = np.concatenate([np.full(hour, np.inf), mean_up_to(squares, memory)])[: len(track)]
        normal = np.where(normal > 0, normal, np.inf)
        sizes = (np.sqrt(mean_up_to(squares, bars) / normal) for bars in (hour, quarter))
        columns = track.time, np.full(len(track), number), *sizes
        parts.append([column[track.first_scored(warm_up) :] for column in columns])
    time, *others = map(np.concatenate, zip(*parts, strict=True))
    order = time.argsort(kind="stable")
    return _Sizes(time[order], *(column[order] for column in others))


def _highest(times: Integers, sizes: Floats, count: int, apart: int) -> list[int]:
    """Return the places of the largest sizes, with no two close together."""
    found: list[int] = []
    is_free = np.ones(len(times), np.bool_)
    for place in np.argsort(-sizes):
        if len(found) == count:
            break
        if is_free[place]:
            found.append(int(place))
            is_free[slice(*times.searchsorted([times[place] - apart, times[place] + apart + 1]))] = False
    return found


def _rule(sizes: _Sizes, symbols: Sequence[str], count: int, rest: int) -> list[_Message]:
    """Send a message whenever the largest recent size passes one threshold, and then rest."""
    times, starts = np.unique(sizes.time, return_index=True)
    scores = np.maximum.reduceat(sizes.recent, starts)
    ends = np.append(starts[1:], len(sizes.time))

    def sent(threshold: float) -> Integers:
        above = np.flatnonzero(scores > threshold)
        return above[spaced_out(times[above], rest)]

    low = 1.0
    high = max(float(scores.max()), 1.0)
    for _ in range(25):  # Bisection finds the lowest threshold that sends no more than `count`.
        middle = (low * high) ** 0.5
        low, high = (middle, high) if len(sent(middle)) > count else (low, middle)
    messages = []
    for place in sent(high):
        bars = slice(starts[place], ends[place])
        owners = sizes.owner[bars][sizes.recent[bars] >= scores[place] / 2]
        messages.append(_Message(int(times[place]), frozenset(symbols[owner] for owner in owners.tolist())))
    return messages
