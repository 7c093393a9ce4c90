"""This module saves a series as a checkpoint, and loads it. States load by name, so a new field needs no upgrade."""

from typing import Any

import numpy as np

from filters.kernels.plain import as_plain, fill
from streamer.monitor.engine.plan import Plan
from streamer.monitor.engine.series import Series, Snapshot
from streamer.schema.codec import decode_layout
from streamer.schema.symbol import SeriesState, StagesState


def checkpoint_of(series: Series, ticks: dict[str, bytes]) -> SeriesState:
    """The result shares the series' block of memory, and so must be encoded at once."""
    plan, snapshot = series.plan, series.snapshot
    return SeriesState(
        settings=series.settings.identity,
        bar=series.bar,
        ticks=ticks,
        length=series.bar_length if plan.setup.clock else None,
        layout=plan.layout,
        now=StagesState(series.saved_objects(plan.stages), series.block.data),
        snapshot=snapshot and StagesState(snapshot.objects, snapshot.block.data),
    )


def load(series: Series, state: SeriesState) -> bool:
    """Give a new series its saved states. Says whether they had another layout. Damaged ones are a ValueError."""
    if state.length is not None and state.length < 0:
        raise ValueError("its state is damaged: a bar has a negative length")
    plan = series.handles.plans.plan_for(series.settings, series.symbol, state.length)
    if is_adopted := state.layout != plan.layout:
        state = with_plain_states(state)
        series.hold(plan, plan.blank.copy())
        series.pace.length = state.length or 0
        for stage in plan.stages:
            stage.start(series)
    start = series.block if is_adopted else plan.blank
    if state.snapshot:
        series.hold(plan, _block(plan, start, state.now, state.snapshot))
        _restore(series, state.now, state.snapshot, is_adopted)
        series.take_snapshot()
        series.objects = {}
    series.hold(plan, _block(plan, start, state.now))
    _restore(series, state.now, None, is_adopted)
    series.shared.has_snapshot = isinstance(series.snapshot, Snapshot)
    if series.bar_length != (state.length or 0):
        raise ValueError("its state is damaged: its clock is for bars of another length")
    return is_adopted


def with_plain_states(state: SeriesState) -> SeriesState:
    """Return the same checkpoint, with each block turned into plain data."""
    if state.layout:
        layout, state.layout = decode_layout(state.layout), b""
        for stages in filter(None, (state.now, state.snapshot)):
            missing = layout.itemsize - len(stages.block)
            record = np.frombuffer(bytes(missing) + stages.block, layout)[0]
            fields = (layout.fields or {}).items()
            stages.plain = {name: as_plain(np.asarray(record[name])) for name, (_, at, *_) in fields if at >= missing}
            stages.block = memoryview(b"")
    return state


def _block(plan: Plan, start: Any, *layers: StagesState) -> Any:
    """Return a copy of `start`, with each of the saved states laid over it in turn."""
    block = start.copy()
    for layer in layers:
        if len(layer.block) not in (0, len(block), len(block) - plan.rewound_from):
            raise ValueError("its state is damaged: it has a wrong size")
        block[len(block) - len(layer.block) :] = np.frombuffer(layer.block, np.uint8)
        fill(np.ndarray((), plan.dtype, block), layer.plain or None)
    plan.check(block)
    return block


def _restore(series: Series, now: StagesState, snapshot: StagesState | None, is_adopted: bool) -> None:
    for stage in series.plan.stages:
        saved = snapshot if snapshot and stage in series.plan.rewound else now
        stage.restore(series, saved.objects.get(stage.name))
        if is_adopted:
            stage.adopt(series, saved.plain)
