"""A compiled loop gathers the series' bars into moments, and stops only at those that Python must look at."""

from typing import Annotated, Any

from filters.kernels.addresses import record_at
from filters.kernels.jit import kernel, shared
from filters.kernels.records import Record, Table, copy_record, item_of
from streamer.common.times import MINUTE
from streamer.monitor.engine.driver import RESULT_SIZE
from streamer.monitor.engine.step import Listing, Step
from streamer.monitor.leaps import LEAST_FAR
from streamer.schema.ticks import NEVER

LEAST_LIST = 5  # symbols; fewer have no breadth, and get no budget by default
SKETCH_WIDTH = 64
_SKETCH_KEEP = 0.9  # the decay of a bucket each time that a move is added to it
_MOST_SKETCHED = 3.0  # standard deviations, at which a move is clipped
_GOLDEN_RATIO_HASH = 0x1E3779B97F4A7C15


class Entry(Record):
    """An entry holds what the list knows of one series. Its size is 0 until the series has had one."""

    latest: Listing
    moment: int  # the number of the one in which it last reported
    # A count sketch of its recent moves (Charikar, Chen and Farach-Colton, 2002). The cosine of two series' sketches
    # estimates their correlation, so clusters are learned in memory that grows in line with the symbols.
    sketch: Annotated[list[float], SKETCH_WIDTH]


class Moment(Record):
    """A moment sums up the bars of one time, with any earlier ones that came late."""

    time: int = NEVER
    count: int
    largest: float  # the largest of the bars' sizes, in times normal
    total: float  # the sum of those sizes
    undoes: bool
    has_record: bool  # a series has had one of its very largest moves


class Gathering(Record):
    """The loop keeps this state between calls."""

    entries: Table  # by handle
    listed: int  # the entries that have a size
    number: int = 1  # of the open moment
    open: Moment
    closed: Moment  # the latest
    told_until: int = NEVER  # bars up to this time were judged before a restart
    wake_at: int  # a moment from this time on, or one that reaches either of the next two, is for Python
    largest_gate: float
    mean_gate: float
    needs_judging: bool
    has_gone_back: bool  # a false leap in time has been undone since Python last looked
    passed: Moment  # the latest time and the largest size of the moments that were not for Python
    passed_mean: float


@kernel
def gather(address: int, steps: int, start: int, stop: int) -> int:
    """Take results from the position `start`, until a moment needs judging. Gives the position to go on from."""
    state = record_at(address, Gathering)
    for position in range(start, stop):
        step = record_at(steps + position * RESULT_SIZE, Step)
        if not step.listing.size > 0:
            continue
        entry = item_of(state.entries, step.bar.symbol, Entry)
        moment = state.open
        if moment.count and not step.bar.history and (step.bar.time > moment.time or entry.moment == state.number):
            close(state)
            if state.needs_judging:
                return position
        if entry.latest.size and step.bar.time < entry.latest.time and not step.bar.history:
            state.has_gone_back = True
            state.told_until = NEVER
            state.wake_at = NEVER
        state.listed += not entry.latest.size
        copy_record(entry.latest, step.listing)
        _add_to_sketch(entry)
        if not step.bar.history and step.bar.time > state.told_until:
            join(state, entry)
            if moment.count >= state.listed:
                close(state)
                if state.needs_judging:
                    return position + 1
    return stop


@shared
def join(state: Gathering, entry: Entry) -> None:
    moment = state.open
    latest = entry.latest
    entry.moment = state.number
    if moment.count == 1 and latest.time + LEAST_FAR + latest.length < moment.time:  # one symbol does not set the time
        moment.time = latest.time
    moment.time, moment.largest = max(moment.time, latest.time), max(moment.largest, latest.size)
    moment.count += 1
    moment.total += latest.size
    moment.undoes |= latest.undoes
    moment.has_record |= latest.is_record


@shared
def close(state: Gathering) -> None:
    moment, passed = state.open, state.passed
    mean = mean_size(moment)
    state.needs_judging = may_be_told(state) or moment.time >= state.wake_at
    if not state.needs_judging:
        passed.time, passed.largest = moment.time, max(passed.largest, moment.largest)
        state.passed_mean = max(state.passed_mean, mean)
    copy_record(state.closed, moment)
    moment.time, moment.count, moment.largest, moment.total, moment.undoes = NEVER, 0, 0.0, 0.0, False
    moment.has_record = False
    state.number += 1


@shared
def may_be_told(state: Gathering) -> bool:
    """Return whether the open moment may begin, escalate or withdraw an event."""
    moment = state.open
    is_large = moment.largest >= state.largest_gate or mean_size(moment) >= state.mean_gate
    return is_large or moment.undoes or moment.has_record


@shared
def mean_size(moment: Any) -> float:
    mean: float = moment.total / moment.count if moment.count >= LEAST_LIST else 0.0
    return mean


@shared
def _add_to_sketch(entry: Entry) -> None:
    """Add the latest move to a bucket, with a sign. Both are hashed from its minute, so all series agree on them."""
    latest = entry.latest
    minute = latest.time // MINUTE
    hashed = (minute ^ (minute * _GOLDEN_RATIO_HASH >> 29)) * _GOLDEN_RATIO_HASH >> 40
    move = min(max(latest.step / latest.deviation, -_MOST_SKETCHED), _MOST_SKETCHED)
    bucket = hashed % SKETCH_WIDTH
    entry.sketch[bucket] = _SKETCH_KEEP * entry.sketch[bucket] + (move if hashed & SKETCH_WIDTH else -move)
