"""The first test that a tick must pass: it is a number, it is new, and its time can be believed."""

import math
from typing import Any

from filters.kernels.jit import kernel
from streamer.common.times import DAY, SECOND
from streamer.schema.ticks import (
    CLOCK,
    DUPLICATE,
    EARLIEST,
    IMPOSSIBLE_TIME,
    LATEST,
    NEVER,
    NOT_FINITE,
    REMEMBERED_IDS,
    REWOUND,
)

LEAP_MEMORY = 8  # a leap in time that this many ticks have followed is believed for good
STRAYS_TO_REWIND = 3


def start_gate(gate: Any, bar: int) -> None:
    gate["far"] = max(5 * bar, 10 * SECOND) if bar else 45 * DAY
    gate["slack"] = gate["far"] if bar else 0
    gate["latest"] = gate["leap_from"] = gate["leap_to"] = NEVER
    gate["highest_id"] = gate["ids"] = -1


@kernel
def admit(ticks: Any, gates: Any, held: Any, dropped: Any, admitted: Any) -> int:
    """Copy the ticks that pass into `admitted`, count the others in `dropped`, and return how many passed."""
    count = 0
    for position in range(len(ticks)):
        tick = ticks[position]
        symbol, time = tick.symbol, tick.time
        gate, waiting = gates[symbol], held[symbol]
        if tick.kind != CLOCK:
            fault = _fault(tick, gate)
            if fault >= 0:
                dropped[symbol, fault] += 1
                continue
            if gate.holding and time == waiting.time and tick.price == waiting.price and tick.id == waiting.id:
                continue  # it adds nothing to a bar, and a tick that is sent again must not confirm itself
        if gate.holding:
            if time >= waiting.time - (0 if tick.kind == CLOCK else gate.far):
                gate.holding = 0
                _advance(gate, waiting.time)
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
            if _advance(gate, time):
                tick.kind = REWOUND
        admitted[count] = tick
        count += 1
    return count


@kernel
def _fault(tick: Any, gate: Any) -> int:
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
def _advance(gate: Any, time: int) -> bool:
    """Move the stream's time on. True if it had to move back, because the stream carries on from before a leap."""
    if time > gate.latest:
        gate.since_leap += 1
        longer = float(time) - float(gate.latest) > float(gate.leap_to) - float(gate.leap_from)
        if longer or gate.since_leap > LEAP_MEMORY:
            gate.leap_from, gate.leap_to, gate.since_leap = gate.latest, time, 0
        gate.latest, gate.strays = time, 0
    elif gate.leap_from < time < gate.leap_to - gate.slack:
        gate.strays += 1
        if gate.strays >= STRAYS_TO_REWIND:
            gate.latest = gate.leap_from = gate.leap_to = time
            gate.strays = 0
            return True
    else:
        gate.strays = 0
    return False
