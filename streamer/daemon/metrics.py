"""What /metrics says. It is made from a snapshot at each scrape, so it costs a tick nothing and keeps nothing stale."""

import asyncio
import itertools
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest

from streamer.daemon.daemon import Daemon
from streamer.daemon.engine import Snapshot
from streamer.daemon.symbol_metrics import group_metrics, symbol_metrics
from streamer.feeds.base import Health

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_REST_SECONDS = 0.002


class Metrics:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._snapshot = Snapshot()
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(namespace="volmon", registry=self._registry)

    async def render(self) -> bytes:
        self._snapshot = await self._daemon.engine.snapshot()
        own = generate_latest(self._registry)
        symbols = symbol_metrics(list(self._snapshot.symbols.values()), dict(self._daemon.alert_counts))
        groups = group_metrics(self._snapshot.groups) if self._snapshot.groups else ()
        return await asyncio.to_thread(_join_politely, itertools.chain([own], symbols, groups))

    def collect(self) -> Iterator[Metric]:
        yield from self._of_feeds()
        yield from self._of_monitor()
        yield from self._of_sinks()
        yield from self._of_storage()
        yield from (_family(name, meaning, {(): value}) for name, meaning, value in self._daemon.figures())

    def _of_feeds(self) -> Iterator[Metric]:
        feeds, intake = self._daemon.feeds, self._daemon.intake
        states = {(name, state): int(f.state == state) for name, f in feeds.items() for state in get_args(Health)}
        yield _family("feed_state", "1 for the state that the feed is in.", states, "feed", "state")
        for name, meaning, field in (
            ("feed_ticks_total", "Ticks that the feed handed over.", "tick_count"),
            ("feed_disconnects_total", "Working connections that were lost.", "disconnect_count"),
            ("feed_missed_trades_total", "Trades that the venue's ids show never came.", "missed_count"),
            ("feed_lag_seconds", "From the latest tick's own time to its arrival.", "lag"),
            ("feed_last_tick_timestamp_seconds", "When the latest tick arrived.", "last_arrival"),
        ):
            yield _family(name, meaning, {(feed.name,): getattr(feed, field) for feed in feeds.values()}, "feed")
        discards = {(name, reason): count for name, f in feeds.items() for reason, count in f.discard_counts.items()}
        yield _family("feed_discarded_total", "Messages that the feed could not use.", discards, "feed", "reason")
        merged = {(name,): intake.merged[name] for name in feeds}
        yield _family("queue_merged_ticks_total", "Ticks merged into their bars under overload.", merged, "feed")
        dropped = {(name,): intake.dropped[name] for name in feeds}
        yield _family("queue_dropped_ticks_total", "Ticks dropped because the queue was full.", dropped, "feed")
        yield _family("queue_depth", "Ticks waiting for the monitor.", {(): intake.depth})

    def _of_monitor(self) -> Iterator[Metric]:
        snapshot = self._snapshot
        yield _family("symbols", "Symbols being monitored.", {(): len(snapshot.symbols)})
        yield _family("ticks_total", "Ticks that reached the monitor.", {(): snapshot.observations})
        unused = {(reason,): count for reason, count in snapshot.dropped.items()}
        yield _family("ticks_dropped_total", "Those of them that it could not use.", unused, "reason")
        for steps in self._daemon.engine.core.step_seconds.collect():
            steps.samples = [sample for sample in steps.samples if not sample.name.endswith("_created")]
            yield steps
        yield _family("reload_failed", "1 if the last reload was refused.", {(): int(self._daemon.reload_failed)})

    def _of_sinks(self) -> Iterator[Metric]:
        couriers = self._daemon.outbox.couriers
        for name, meaning, values in (
            ("outbox_depth", "Alerts waiting for the sink.", [len(c.waiting) for c in couriers.values()]),
            ("sink_delivered_total", "Alerts that the sink took.", [c.sent for c in couriers.values()]),
            ("sink_dropped_total", "Alerts given up.", [c.dropped for c in couriers.values()]),
            ("sink_errors_total", "Attempts that failed.", [c.trouble.count for c in couriers.values()]),
        ):
            yield _family(name, meaning, {(sink,): value for sink, value in zip(couriers, values, strict=True)}, "sink")

    def _of_storage(self) -> Iterator[Metric]:
        store, engine = self._daemon.store, self._daemon.engine
        if store.durable:
            age = time.time() - engine.saved_at
            yield _family("checkpoint_age_seconds", "The most that a crash now would lose.", {(): age})
            yield _family("state_errors_total", "Failed writes to the state folder.", {(): store.trouble.count})
            yield _family("state_set_aside_total", "Files and checkpoints set aside.", {(): store.set_aside_count})
        if tape := engine.core.tape:
            yield _family("recording_lost_ticks_total", "Ticks that could not be recorded.", {(): tape.lost_ticks})


def _join_politely(families: Iterable[bytes]) -> bytes:
    """A thread that never rests holds up each of an alert's system calls for Python's whole switch interval."""
    parts = []
    for family in families:
        parts.append(family)
        time.sleep(_REST_SECONDS)
    return b"".join(parts)


def _family(name: str, meaning: str, values: Mapping[Any, float | None], *labels: str) -> Metric:
    name = f"volmon_{name}"
    family = Metric(name.removesuffix("_total"), meaning, "counter" if name.endswith("_total") else "gauge")
    for label_values, value in values.items():
        if value is not None:
            family.add_sample(name, dict(zip(labels, label_values, strict=True)), value)
    return family
