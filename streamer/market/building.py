"""These kernels gather ticks into bars, by the ticks' own times."""

import math
from typing import Any

from filters.kernels.jit import kernel
from streamer.common.times import DAY, HOUR, SECOND
from streamer.market.looks import LOOK_EVERY, look_inside
from streamer.market.realised import realised_variance, slots_in
from streamer.schema.ticks import CLOCK, DUPLICATE, LATE, NEVER, NOT_POSITIVE, OUTSIDE_HOURS, REWOUND


def start_stream(stream: Any, pair: Any, bar: int, has_calendar: bool) -> None:
    stream["length"] = bar
    stream["slots"] = slots_in(bar) if bar else 0
    stream["sunday_stub"] = 8 * HOUR if bar == DAY and not has_calendar else 0
    for name in ("stub_end", "closed", "latest", "previous", "refused"):
        stream[name] = NEVER
    pair["end"] = NEVER


@kernel
def build(
    ticks: Any,
    streams: Any,
    pairs: Any,
    volumes: Any,
    samples: Any,
    bounces: Any,
    looks: Any,
    signed: Any,
    losses: Any,
    dropped: Any,
    bars: Any,
    moves: Any,
) -> int:
    """Write the bars that `ticks` close into `bars`, with the looks inside long bars, and return how many.

    A price at or below zero passes through as a bar of its own, to be reported in its turn. In a `signed` series it
    is a price like any other; looks and realised variance take logarithms, so such a series has neither.
    """
    count = 0
    for position in range(len(ticks)):
        tick = ticks[position]
        symbol = tick.symbol
        stream, pair = streams[symbol], pairs[symbol]
        if tick.kind == REWOUND:
            stream.closed = stream.latest = stream.refused = pair[0].end = pair[1].end = NEVER
            looks[symbol].price = 0.0
            for slot in range(stream.slots):
                samples[symbol, 0, slot].price = samples[symbol, 1, slot].price = 0.0
        gathering = False
        if tick.kind != CLOCK:
            whole = stream.length == 0 or (tick.dated and stream.length <= DAY)  # the tick is a bar already
            fault = _screen_tick(tick, stream, whole, signed[symbol])
            if fault >= 0:
                dropped[symbol, fault] += 1
            if fault == NOT_POSITIVE or (fault < 0 and whole):
                _pass_through(tick, bars[count])
                count += 1
            gathering = fault < 0 and not whole
            if not gathering:
                _count_drops(losses[symbol], fault, tick)
                continue
        now = stream.latest if gathering else tick.time
        while True:
            older = 1 if pair[0].end == NEVER or NEVER < pair[1].end < pair[0].end else 0
            end, other = pair[older].end, pair[1 - older].end
            crowded = gathering and other != NEVER and tick.end != end and tick.end != other
            if end == NEVER or (end + stream.allowance > now and not crowded):
                break
            grid = samples[symbol, older, : stream.slots]
            _close(stream, pair[older], realised_variance(pair[older].open, grid, bounces[symbol], moves), bars[count])
            bars[count].symbol = symbol
            bars[count].volume = volumes[symbol, older]
            count += 1
        if gathering and tick.end <= stream.closed:
            dropped[symbol, LATE] += 1
            _count_drops(losses[symbol], LATE, tick)
        elif gathering:
            _count_drops(losses[symbol], -1, tick)
            side = 0 if pair[0].end == tick.end or (pair[1].end != tick.end and pair[0].end == NEVER) else 1
            volumes[symbol, side] = tick.volume + (volumes[symbol, side] if pair[side].end == tick.end else 0.0)
            _gather(tick, stream, pair[side], samples[symbol, side], signed[symbol])
            if stream.length > LOOK_EVERY and not tick.dated and not signed[symbol]:
                count += look_inside(tick, stream.length, looks[symbol], bars[count])
    return count


@kernel
def _screen_tick(tick: Any, stream: Any, whole: bool, signed: bool) -> int:
    """Return the reason to drop the tick, or -1. The stream's time moves on with a tick that is kept."""
    time = tick.time
    if whole and time <= stream.closed:
        return DUPLICATE if time == stream.closed else LATE
    if not whole and tick.end == NEVER:
        return OUTSIDE_HOURS
    if tick.price <= 0 and not signed:
        if time <= stream.refused or time < stream.closed:
            return LATE
        stream.refused = time
        return NOT_POSITIVE
    if whole:
        stream.closed = stream.latest = time
        return -1
    monday = ((tick.end + 12 * HOUR) // DAY + 3) % 7 == 0
    if tick.end - time <= stream.sunday_stub and monday and time > stream.latest + 30 * HOUR:
        stream.stub_end = tick.end  # the few hours of a Sunday evening's opening join Monday's daily bar
    if tick.end == stream.stub_end:
        tick.end += DAY
    # Bars of a stream in order close at once. Otherwise they wait for twice its longest recent step back in time.
    longest = min(stream.length // 2, 30 * SECOND)
    if time < stream.previous <= time + longest:
        stream.allowance = max(stream.allowance, min(2 * (stream.previous - time), longest))
    stream.previous, stream.latest = time, max(stream.latest, time)
    return -1


@kernel
def _count_drops(loss: Any, fault: int, tick: Any) -> None:
    if fault < 0:
        loss.run, loss.has_kept = 0, 1
    elif not tick.history:
        loss.oldest = loss.oldest if loss.run else tick.time
        loss.why, loss.newest = fault, tick.time
        loss.run += 1


@kernel
def _pass_through(tick: Any, bar: Any) -> None:
    bar.symbol, bar.time, bar.length, bar.dated, bar.history = tick.symbol, tick.time, 0, tick.dated, tick.history
    bar.price, bar.open, bar.high, bar.low, bar.realised = tick.price, tick.open, tick.high, tick.low, math.nan
    bar.left = 0
    bar.volume = tick.volume


@kernel
def _gather(tick: Any, stream: Any, bar: Any, samples: Any, signed: bool) -> None:
    time, price, floor = tick.time, tick.price, -math.inf if signed else 0.0
    if bar.end != tick.end:
        bar.end, bar.first, bar.last, bar.ranged, bar.history = tick.end, time + 1, time, 0, 1
        bar.high = bar.low = price
    if time < bar.first:
        bar.first, bar.open = time, tick.open if tick.open > floor else price
    if time >= bar.last:
        bar.last, bar.close = time, price
    if floor < tick.low <= price <= tick.high:
        bar.high, bar.low, bar.ranged = max(bar.high, tick.high), min(bar.low, tick.low), 1
    bar.high, bar.low = max(bar.high, price), min(bar.low, price)
    if not tick.history:
        bar.history = 0
    slot = (time - bar.end + stream.length) * stream.slots // stream.length
    sample = samples[min(max(slot, 0), stream.slots - 1)]
    if not signed and (sample.price == 0 or time >= sample.time):
        sample.time, sample.price = time, price


@kernel
def _close(stream: Any, gathered: Any, realised: float, bar: Any) -> None:
    bar.time, bar.length, bar.dated, bar.history = gathered.end, stream.length, False, gathered.history != 0
    bar.price, bar.realised, bar.left = gathered.close, realised, 0
    if gathered.ranged or realised > 0:
        bar.open, bar.high, bar.low = gathered.open, gathered.high, gathered.low
    else:  # a few ticks understate the range
        bar.open = bar.high = bar.low = math.nan
    stream.closed = gathered.end
    gathered.end = NEVER
    stream.allowance = stream.allowance * 63 // 64  # the wait for late ticks decays with each bar
