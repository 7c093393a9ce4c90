"""This stage takes splits, payouts and rolls out of returns. `monitor.actions` gives each series its table."""

import math
from collections.abc import Iterable
from typing import Any, get_args

import msgspec

from filters.kernels.addresses import record_at, size_of
from filters.kernels.jit import entry, shared
from filters.kernels.records import Record, Table, item_of, table_of
from streamer.common.times import DAY, LONGEST_HOLIDAY
from streamer.market.calendars import Zone
from streamer.market.timeline import count_before, zone_offset
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Nothing, Stage
from streamer.monitor.engine.step import Handle, Shared, Step, has_usable_open, is_outside_hours, market_of, pace_of
from streamer.monitor.stages import faults
from streamer.schema.actions import Action, ActionKind, Evidence
from streamer.schema.ticks import NEVER

_KINDS, _EVIDENCE = get_args(ActionKind), get_args(Evidence)
_SPLIT, _PAYOUT, _ROLL = range(len(_KINDS))
_DECLARED, _UNADJUSTED, _UNKNOWN = range(len(_EVIDENCE))
_VISIBLE = 3.0  # standard deviations of a day; two closes show whether a step this large has happened


class _Action(Record):
    time: int  # by the market's clocks
    kind: int
    evidence: int
    size: float  # NaN for a roll whose step is not known


class Waiting(Record):
    """This is the stage's state. An action cannot show in an unchanged price, so it waits for one that differs."""

    since: int = NEVER  # the time of the close before the unchanged ones


@entry
def adjust(state: Waiting, constants: Nothing, series: Shared, step: Step) -> None:
    bar = step.bar
    actions = record_at(step.handle, Handle).actions
    if not (actions.count and step.is_priced) or is_outside_hours(step, step.time):
        return
    since = series.time if state.since == NEVER else min(state.since, series.time)
    if not bar.left:
        state.since = since if bar.price == series.price else NEVER
    if bar.price == series.price:
        return
    start = _local_end(step, since)
    end = bar.time + zone_offset(market_of(step), bar.time) if bar.left else _local_end(step, step.time)
    level = series.level
    for index in range(count_before(actions, start + 1, size_of(_Action)), actions.count):
        action = item_of(actions, index, _Action)
        if action.time > end:
            break
        level = _level_after(action, level, series, step)
    if bar.left:
        step.level += series.level - level
    else:
        series.level = level


@shared
def _local_end(step: Step, time: int) -> int:
    """Return the last moment of the bar that is stamped with `time`, by the market's clocks."""
    if step.bar.dated or step.bar.length >= DAY:
        return time + DAY - 1
    return time + zone_offset(market_of(step), time) - (step.bar.length != 0)


@shared
def _level_after(action: _Action, level: float, series: Shared, step: Step) -> float:
    """Return the last close's log price, `level`, adjusted for the action, or as it was if that does not apply."""
    bar = step.bar
    absolute = market_of(step).absolute
    has_open = has_usable_open(step)
    open_level = step.level if not has_open else bar.open if absolute else math.log(bar.open)
    if action.kind == _ROLL:
        step.move.has_rolled = True
        if math.isnan(action.size):
            bar_start = _local_end(step, step.time) + 1 - bar.length
            is_inside = bar.length != 0 and action.time % DAY != 0 and action.time > bar_start
            # Without a true open of the new contract, the step cannot be told from the return.
            step.move.stalled = not has_open or open_level == level or is_inside
            return open_level
    if action.kind == _SPLIT:
        adjusted = level if absolute else level - math.log(action.size)
    else:
        shift = action.size if action.kind == _ROLL else -action.size
        price = math.exp(level) + shift
        adjusted = level + shift if absolute else math.log(price) if price > 0 else math.inf
    if action.kind == _ROLL and action.evidence == _UNADJUSTED and adjusted < math.inf:
        return adjusted
    daily_sigma = math.sqrt(series.forecast * max(pace_of(step).bars_per_day, 1.0))
    is_small = abs(adjusted - level) < daily_sigma * (1.0 if has_open else _VISIBLE)  # a gap is far quieter than a day
    if action.evidence == _UNKNOWN and abs(adjusted - level) < _VISIBLE * daily_sigma:
        return level
    if is_small and action.kind != _SPLIT:
        return adjusted
    # Some vendors repeat the last close as the open, so the close may show the step where the open does not.
    observed = step.level if open_level == level or (step.move.has_rolled and bar.length) else open_level
    if abs(observed - adjusted) < abs(observed - level):
        return adjusted
    if action.evidence == _DECLARED and adjusted != level and not bar.left:
        faults.report(step, faults.UNSEEN_ACTION, 0.0, 0.0, action.kind)
    return level


class ActionsStage(Stage[Waiting]):
    """This stage adjusts the last close for each action since. It stores a tape's actions until a bar reaches them."""

    name = "actions"
    kernel = staticmethod(adjust)
    object_type = list[Action]
    learns_from_returns = False

    def save(self, series: Series) -> Any:
        return msgspec.to_builtins(pending_actions(series))


def pending_actions(series: Series) -> list[Action]:
    """Return the actions from a tape's columns that may be later than the series' last close."""
    since = series.shared.time - LONGEST_HOLIDAY if series.shared.has_return else -math.inf
    return [action for action in series.objects.get(ActionsStage.name, ()) if action.time > since]


def local_time(action: Action, zone: Zone) -> int:
    return action.time if action.dated else action.time + zone.offset(action.time)


def action_table(actions: Iterable[Action], zone: Zone) -> Table:
    """Return the actions as the kernel reads them: in order of time, and with a day's split before its payout."""
    fields = (
        (local_time(each, zone), _KINDS.index(each.kind), _EVIDENCE.index(each.evidence), each.size) for each in actions
    )
    ordered = sorted(fields, key=lambda each: each[:2])
    return table_of([_Action(*each[:3], math.nan if each[3] is None else each[3]) for each in ordered])
