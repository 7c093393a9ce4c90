"""A symbol's checkpoint is adapted to other settings. What still holds is kept, and the rest is rebuilt from prices."""

import copy
from collections.abc import Callable, Mapping, Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from filters.types import State
from streamer.common.times import DAY, format_duration
from streamer.market.calendars import calendar_named, zone_named
from streamer.market.intraday import ACTIVITY
from streamer.market.observations import Batch, Tick
from streamer.monitor.engine.checkpoints import with_plain_states
from streamer.monitor.engine.plan import CLOCK, SHARED
from streamer.monitor.monitor import Monitor
from streamer.monitor.settings.resolved import ResolvedSettings
from streamer.schema.codec import decode_state, encode_state
from streamer.schema.formats import SYMBOL
from streamer.schema.records import series_name
from streamer.schema.symbol import SeriesState, StagesState, SymbolState

KeptPrices = Callable[[str], tuple[NDArray[np.int64], NDArray[np.float64]]]  # from a series to its times and closes

_FEWEST_BARS = 100  # to rebuild a bar size from; with fewer, a venue's candles or a tape do better


def series_in(checkpoint: bytes) -> list[SeriesState]:
    """Return the series in a checkpoint, with their states as plain data."""
    return list(map(with_plain_states, SYMBOL.read(decode_state(checkpoint), SymbolState).series))


def latest_row(state: SeriesState) -> State | None:
    """Return the latest row of a series from `series_in`."""
    shared = state.now.plain[SHARED]
    return shared["row"] if shared["has_row"] else None


def fits(saved: Sequence[SeriesState], wanted: Sequence[ResolvedSettings]) -> bool:
    """Return whether every saved series can go on as it is."""
    return all(any(state.settings == each.identity for each in wanted) for state in saved)


def consequences(saved: Sequence[SeriesState], wanted: Sequence[ResolvedSettings]) -> list[str]:
    """Return what `carry_over` would do, in words. Each sentence lacks its subject, the symbol."""
    by_bar = {state.settings["bar"]: state.settings for state in saved}
    said = []
    for each in wanted:
        if (old := by_bar.pop(each.identity["bar"], None)) is None:
            said.append(f"{_size(each.grid.bar)} are new, and start from the kept bars if those are enough, or afresh")
            continue
        if old.get("moves") != each.identity.get("moves"):
            said.append("its moves are measured another way, so it starts from the kept bars")
            continue
        if _has_another_model(old, each):
            said.append("the model restarts, and warms up on the kept bars; all else is kept")
        if old["calendar"] != each.identity["calendar"]:
            said.append("the trading hours restart; all else is kept")
        elif old["timezone"] != each.identity["timezone"]:
            said.append("the time zone changes; nothing restarts")
    return [*dict.fromkeys(said), *(f"the state for {_size(int(bar))} is set aside" for bar in by_bar)]


def carry_over(
    symbol: str, saved: Sequence[SeriesState], wanted: Sequence[ResolvedSettings], kept: KeptPrices
) -> bytes:
    """Return a checkpoint that fits `wanted`. If nothing can be kept, that is a ValueError."""
    by_bar = {state.settings["bar"]: state for state in saved}
    states: list[SeriesState] = []
    finest = min(saved, key=lambda state: int(state.settings["bar"]))
    try:
        for each in wanted:
            old = by_bar.get(each.identity["bar"])
            if old and old.settings.get("moves") != each.identity.get("moves"):
                states += filter(None, [_replayed(symbol, old, each, kept)])
            elif old:
                states.append(_adapted(symbol, old, each, kept))
            elif each.grid.bar > (finest.length or 0) > 0 and (new := _replayed(symbol, finest, each, kept)):
                states += [new] * (new.now.plain[SHARED]["bars"] >= _FEWEST_BARS)
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"its state is damaged ({error!r})") from None
    if not states:
        raise ValueError("its state was saved with another setting of bar or moves")
    return encode_state(SymbolState(SYMBOL.version, states))


def _adapted(symbol: str, old: SeriesState, new: ResolvedSettings, kept: KeptPrices) -> SeriesState:
    now = copy.deepcopy(old.now.plain)
    snapshot = old.snapshot
    stages = StagesState(dict(old.now.objects), plain=now)
    if "hours" in now.get(CLOCK, ()):
        _move_clock(now, old, new)
    if "model" in stages.objects and _has_another_model(old.settings, new):
        if not (warm := _replayed(symbol, old, new, kept)) or "model" not in warm.now.objects:
            raise ValueError("its state has another model, and no bars are kept to warm up the new one")
        _change_model(stages, warm.now)
        snapshot = None
    return msgspec.structs.replace(old, settings=new.identity, now=stages, snapshot=snapshot)


def _move_clock(plain: State, old: SeriesState, new: ResolvedSettings) -> None:
    """The pattern stays at the same moments of the day, and from now on follows the new zone's changes of clocks."""
    calendar = old.settings["calendar"]
    clock = plain[CLOCK]
    time = plain[SHARED]["time"]
    zone = zone_named(calendar_named(calendar).zone if calendar else old.settings["timezone"] or "UTC")
    shift = clock["hours"]["shift"] + zone.offset(time) - new.grid.zone.offset(time)
    if calendar != new.identity["calendar"]:
        clock["hours"] = {}
        plain[f"{CLOCK}/day"][ACTIVITY] = 0
    clock["hours"]["shift"] = shift


def _change_model(stages: StagesState, warm: StagesState) -> None:
    """Replace the stages that depend on the model. The open alert and the detectors of storms do not."""
    for target, source in (stages.plain, warm.plain), (stages.objects, warm.objects):
        for name in {*target, *source}:
            if name.partition("/")[0] in ("model", "watch"):
                target.pop(name, None)
        target |= {name: state for name, state in source.items() if name.partition("/")[0] in ("model", "watch")}
    stages.plain.setdefault("alert", {})["in_history"] = True


def _replayed(symbol: str, source: SeriesState, new: ResolvedSettings, kept: KeptPrices) -> SeriesState | None:
    """Return what a new series makes of the bars that are kept of an old one."""
    if (row := latest_row(source)) is None:
        return None
    times, prices = kept(series_name(symbol, source.bar))
    known = times <= row["time"]
    was_built = source.settings["bar"] != "0" and not row["dated"]  # its times are ends, which begin the next bar
    ticks = [Tick(symbol, t - was_built, p) for t, p in zip(times[known].tolist(), prices[known].tolist(), strict=True)]
    if not ticks:
        return None
    bar = f"{new.grid.bar // 10**6}ms" if new.grid.bar < DAY else f"{new.grid.bar // 10**9}s"
    alone = msgspec.structs.replace(new.settings, symbols={}, groups={}, portfolios={})
    monitor = Monitor(msgspec.structs.replace(alone, bar=bar if new.grid.bar else None), new.own)
    monitor.process(Batch.of(ticks, dated=row["dated"], history=True))
    if source.settings["bar"] == new.identity["bar"]:
        monitor.finish()
    return series_in(monitor.save(symbol))[0]


def _has_another_model(old: Mapping[str, str], new: ResolvedSettings) -> bool:
    return any(old[key] != new.identity[key] for key in ("model", "parameters"))


def _size(bar: int) -> str:
    return f"bars of {format_duration(bar)}" if bar else "prices taken as closes"
