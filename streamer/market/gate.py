"""The gate is the first test of a tick. Its price must be a number, it must be new, and its time must be plausible.

A tick far ahead in time is held until another confirms it. A "leap" is a stretch of time that a stream skipped. It is
undone if later ticks fall inside it. `schema.ticks` describes the fields of the `GATE`, `LEAP` and `LOSS` records.
"""

import math
from typing import Any

from filters.kernels.jit import kernel
from streamer.common.times import DAY, LONGEST_HOLIDAY, SECOND
from streamer.schema.ticks import (
    CLOCK,
    DUPLICATE,
    EARLIEST,
    IMPOSSIBLE_TIME,
    LATE,
    LATEST,
    NEVER,
    NOT_FINITE,
    REMEMBERED_IDS,
    REWOUND,
)

_STRAYS_TO_REWIND = 3  # so many ticks in a row in the stretch that a leap skipped show it to be false
_DOUBTED_START = 64  # ticks; after so many, an earlier time is that of an old price, and the first time was right
_LOSS_MEMORY = 32  # ticks


def start_gate(gate: Any, bar: int) -> None:
    gate["far"] = max(5 * bar, 10 * SECOND) if bar else 45 * DAY
    gate["slack"] = gate["far"] if bar else 0
    gate["latest"] = NEVER
    gate["highest_id"] = gate["ids"] = -1


@kernel
def admit(ticks: Any, gates: Any, held: Any, leaps: Any, losses: Any, dropped: Any, admitted: Any) -> int:
    """Copy the ticks that pass into `admitted`, count the others in `dropped`, and return how many passed."""
    count = 0
    for position in range(len(ticks)):
        tick = ticks[position]
        symbol, time = tick.symbol, tick.time
        gate, waiting, loss = gates[symbol], held[symbol], losses[symbol]
        if tick.kind != CLOCK:
            fault = _screen_tick(tick, gate)
            loss.unusable += ((fault >= 0 and fault != DUPLICATE) - loss.unusable) / _LOSS_MEMORY
            if fault >= 0:
                dropped[symbol, fault] += 1
                loss.why_unusable = loss.why_unusable if fault == DUPLICATE else fault
                continue
            if gate.holding and time == waiting.time and tick.price == waiting.price and tick.id == waiting.id:
                continue  # it adds nothing to a bar, and a tick that is sent again must not confirm itself
        if gate.holding:
            if time >= waiting.time - (0 if tick.kind == CLOCK else gate.far):
                gate.holding = 0
                advance(gate, leaps[symbol], waiting.time)
                admitted[count] = waiting
                count += 1
            elif time > gate.latest and tick.kind != CLOCK:
                gate.holding = 0
                dropped[symbol, IMPOSSIBLE_TIME] += 1
        if tick.kind != CLOCK:
            if gate.latest != NEVER and time > gate.latest + (max(gate.far, 45 * DAY) if tick.dated else gate.far):
                gate.holding = 1
                held[symbol] = tick
                continue
            if time >= gate.latest:
                advance(gate, leaps[symbol], time)
            else:
                false_ticks = _rewind(gate, leaps[symbol], time)
                if false_ticks < 0:
                    dropped[symbol, LATE] += 1
                    continue
                if false_ticks:  # those that were bars by themselves have been used, and so are not counted
                    dropped[symbol, IMPOSSIBLE_TIME] += gate.holding + false_ticks * (gate.slack > 0 and not tick.dated)
                    tick.kind = REWOUND
                    gate.holding = 0
        admitted[count] = tick
        count += 1
    return count


@kernel
def _screen_tick(tick: Any, gate: Any) -> int:
    """Return the reason to drop the tick, or else remember its id and return -1."""
    if not math.isfinite(tick.price):
        return NOT_FINITE
    if not EARLIEST < tick.time < LATEST:
        return IMPOSSIBLE_TIME
    if tick.id >= 0:
        if tick.id <= gate.highest_id:
            for known in range(REMEMBERED_IDS):
                if gate.ids[known] == tick.id:
                    return DUPLICATE
        gate.highest_id = max(gate.highest_id, tick.id)
        gate.ids[gate.id_count % REMEMBERED_IDS] = tick.id
        gate.id_count += 1
    return -1


@kernel
def advance(gate: Any, leaps: Any, time: int) -> None:
    """Move the stream's time on, and remember the stretch that it skips in place of the shortest one known."""
    if time > gate.latest + gate.slack:
        shortest, least = 0, math.inf
        for index in range(len(leaps)):
            length = _doubted_length(gate, leaps[index])
            if length < least:
                shortest, least = index, length
        if float(time) - float(gate.latest) > least:
            leaps[shortest].start, leaps[shortest].end, leaps[shortest].ticks = gate.latest, time, gate.ticks
    gate.latest = max(gate.latest, time)
    gate.strays = 0
    gate.ticks += 1


@kernel
def _doubted_length(gate: Any, leap: Any) -> float:
    """Return the length of a leap, or 0 once as much time has passed again: the true time would then be beyond it."""
    length = float(leap.end) - float(leap.start)
    is_believed = gate.ticks - leap.ticks > _DOUBTED_START if leap.start == NEVER else gate.latest - leap.end > length
    return 0.0 if is_believed else length


@kernel
def _rewind(gate: Any, leaps: Any, time: int) -> int:
    """Go back to `time` if the stream carries on in a stretch that it had skipped, which shows the leap to be false.

    Return the number of ticks that had a false time, or -1 while too few have shown it. Prices that are only sent
    again fall in no such stretch, and give 0.
    """
    for index in range(len(leaps)):
        leap = leaps[index]
        length = _doubted_length(gate, leap)
        if length and leap.start < time < leap.end - gate.slack:
            gate.strays += 1
            is_one_close = leap.start != NEVER and length > LONGEST_HOLIDAY and gate.ticks - leap.ticks == 1
            if gate.strays < _STRAYS_TO_REWIND and not is_one_close:
                return -1
            false_ticks: int = max(gate.ticks - leap.ticks, 1)
            for later in range(len(leaps)):
                if leaps[later].end > time:
                    leaps[later].start = leaps[later].end = 0
            gate.latest = time
            gate.strays = 0
            gate.ticks += 1
            return false_ticks
    gate.strays = 0
    return 0
