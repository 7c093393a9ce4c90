"""The driver is the compiled loop that takes each bar through its series' stages, which it calls by address."""

from itertools import takewhile
from typing import Annotated

import numpy as np

from detectors.judging import Strength
from filters.kernels.addresses import address_of, copy_bytes, prefetch, record_at, size_of, try_call
from filters.kernels.jit import kernel, shared
from filters.kernels.records import Integer, Record, Table, copy_record, item_of
from streamer.monitor.engine.plan import PlanRecord, StageEntry
from streamer.monitor.engine.step import BUFFER_IS_FULL, DROP_REASONS, STAGE_FAILED, Handle, Shared, Step, ask
from streamer.schema.ticks import BAR

RESULT = np.dtype(list(takewhile(lambda field: field[0] != "position", Step.numpy_fields)), align=True)
RESULT_SIZE = RESULT.itemsize
_HAS_ROW: int = Step.has_row.offset  # type: ignore[attr-defined]
_BAR_SIZE = BAR.itemsize
_LINE = 64  # the bytes of a cache line
_PREFETCHED_OF_A_MODEL = 5120  # bytes


class ShownStrengths(Record):
    """This record heads one bar's strengths. A `Strength` for each of the plan's detectors follows it in memory."""

    plan: int  # its number


class Work(Record):
    """This record describes one thread's share of a batch. Its addresses are of tables with an entry for each bar."""

    order: Table  # the positions of its bars
    bars: int
    rows: int
    row_size: int
    has_rows: int
    results: int  # 0 if none are wanted
    strengths: int  # each entry is a `ShownStrengths`
    detectors: int  # the room in each of those; 0 if none are wanted
    buffer: Table  # copies of the steps that need words
    buffered: int
    must_stop: bool
    dropped: Annotated[list[int], len(DROP_REASONS)]
    blank_step: Step
    step: Step


@kernel
def drive(address: int) -> None:
    """Take the bars of the `Work` at an address, in its order."""
    work = record_at(address, Work)
    step = work.step
    for number in range(work.order.count):
        previous = step.handle
        copy_record(step, work.blank_step)
        step.position = item_of(work.order, number, Integer).value
        copy_bytes(address_of(step.bar), work.bars + step.position * _BAR_SIZE, _BAR_SIZE)
        step.handle = step.handles + step.bar.symbol * size_of(Handle)
        handle = record_at(step.handle, Handle)
        if step.handle != previous:
            _prefetch_states(handle)
        while _run_stage(handle, step):
            if work.must_stop:
                return
            step.stage += 1
        _keep_results(work, handle, step)


@shared
def enter(step: Step, handle: Handle) -> PlanRecord:
    """Point the step at the series' market and clock, which change when it gets another plan."""
    plan = record_at(handle.plan, PlanRecord)
    step.market = plan.market
    step.clock = handle.block + plan.clock_offset
    step.clock_kernel = plan.clock_kernel
    return plan


@shared
def _run_stage(handle: Handle, step: Step) -> bool:
    """Run the next stage, and return whether there was one."""
    plan = enter(step, handle)
    if step.stage >= plan.stages.count:
        return False
    stage = item_of(plan.stages, step.stage, StageEntry)
    has_run = try_call(stage.kernel, (handle.block + stage.offset, stage.constants, handle.block, address_of(step)))
    if not has_run or step.request:
        ask(step, STAGE_FAILED)
    return True


@shared
def _keep_results(work: Work, handle: Handle, step: Step) -> None:
    work.dropped[step.dropped] += 1
    if step.has_row:
        handle.left_out = 0
    elif step.dropped and not step.bar.history:
        handle.left_out, handle.why_left_out = handle.left_out + 1, step.dropped
    copy_bytes(address_of(step.pace), step.clock, size_of(step.pace))
    copy_bytes(work.has_rows + step.position, address_of(step) + _HAS_ROW, 1)
    if step.has_row:
        row = record_at(handle.block, Shared).row
        copy_bytes(work.rows + step.position * work.row_size, address_of(row), work.row_size)
    if work.results:
        copy_bytes(work.results + step.position * RESULT_SIZE, address_of(step), RESULT_SIZE)
    if work.detectors:
        plan = record_at(handle.plan, PlanRecord)
        address = work.strengths + step.position * (size_of(ShownStrengths) + work.detectors * size_of(Strength))
        record_at(address, ShownStrengths).plan = plan.number
        copy_strengths(address + size_of(ShownStrengths), handle.block, plan.shown, work.detectors)
    if step.needs_words:
        copy_record(item_of(work.buffer, work.buffered, Step), step)
        work.buffered += 1
        if work.buffered == work.buffer.count:
            ask(step, BUFFER_IS_FULL)
            work.buffered = 0


@shared
def copy_strengths(target: int, block: int, shown: Table, room: int) -> None:
    for index in range(min(shown.count, room)):
        copy_bytes(target + index * size_of(Strength), block + item_of(shown, index, Integer).value, size_of(Strength))


@shared
def _prefetch_states(handle: Handle) -> None:
    """Prefetch all of a series' states, so that the CPU waits for the cache misses together and not in turn."""
    stages = record_at(handle.plan, PlanRecord).stages
    for offset in range(0, size_of(Shared), _LINE):
        prefetch(handle.block + offset)
    for index in range(stages.count):
        stage = item_of(stages, index, StageEntry)
        for offset in range(stage.offset, stage.offset + stage.prefetched, _LINE):
            prefetch(handle.block + offset)
    for offset in range(0, _PREFETCHED_OF_A_MODEL if handle.model else 0, _LINE):
        prefetch(handle.model + offset)
