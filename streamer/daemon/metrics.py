"""The text of /metrics is made from a snapshot at each scrape, so it costs a tick nothing and is never stale."""

import asyncio
import itertools
import platform
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from importlib.metadata import version
from typing import Any, TypeAlias, get_args

import numpy as np
from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest

from filters.types import Integers
from streamer.daemon.daemon import Daemon
from streamer.daemon.running.monitor_runner import Snapshot
from streamer.daemon.symbol_metrics import group_metrics, portfolio_metrics, symbol_metrics
from streamer.feeds.base import Health
from streamer.monitor.engine.statuses import StatusTable
from streamer.monitor.settings.resolved import horizons_of
from streamer.schema.records import series_name

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_VERSIONS = version("volmon"), platform.python_version()

Gauge: TypeAlias = tuple[str, str, float]  # name, meaning and value; a counter, if the name ends in _total


class Metrics:
    """This renders a daemon's metrics. `others` gives those that a node of a cluster adds."""

    def __init__(self, daemon: Daemon, others: Callable[[], Iterable[Gauge]] = tuple) -> None:
        self._daemon = daemon
        self._others = others
        self._snapshot = Snapshot()
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(namespace="volmon", registry=self._registry)

    async def render(self, with_positions: bool = False) -> AsyncIterator[bytes]:
        """Yield the text in parts, since all of it can be hundreds of megabytes. Other work goes on between them."""
        snapshot = self._snapshot = await self._daemon.runner.snapshot()
        own = generate_latest(self._registry)
        standing = snapshot.standing
        counts = dict(self._daemon.outbox.counts)
        most = self._daemon.setup.config.http.metric_symbols
        if most is not None and most < len(standing):
            monitored = {name.series for name in standing.names}
            standing = standing.select(_wildest(standing)[:most])
            left_out = monitored - {name.series for name in standing.names}
            counts = {key: count for key, count in counts.items() if series_name(*key[:2]) not in left_out}
        symbols = symbol_metrics(standing, self._daemon.setup.columns, counts)
        groups = group_metrics(snapshot.groups) if snapshot.groups else ()
        books = snapshot.portfolios
        horizons = [each.name for each in horizons_of(self._daemon.setup.config)]
        portfolios = portfolio_metrics(books, horizons, with_positions) if books else ()
        for part in itertools.chain([own], symbols, groups, portfolios):
            yield part
            await asyncio.sleep(0)

    def collect(self) -> Iterator[Metric]:
        yield _family("build_info", "Always 1. The labels give the versions.", {_VERSIONS: 1}, "version", "python")
        yield from self._of_feeds()
        yield from self._of_monitor()
        yield self._open_events()
        yield from self._of_sinks()
        yield from self._of_storage()
        yield from (_family(name, meaning, {(): value}) for name, meaning, value in self._others())

    def _of_feeds(self) -> Iterator[Metric]:
        feeds = self._daemon.feeds
        queue = self._daemon.queue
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
        merged = {(name,): queue.merged[name] for name in feeds}
        yield _family("queue_merged_ticks_total", "Ticks merged into their bars under overload.", merged, "feed")
        dropped = {(name,): queue.dropped[name] for name in feeds}
        yield _family("queue_dropped_ticks_total", "Ticks dropped because the queue was full.", dropped, "feed")
        yield _family("queue_depth", "Ticks waiting for the monitor.", {(): queue.depth})

    def _of_monitor(self) -> Iterator[Metric]:
        snapshot = self._snapshot
        symbols = {name.symbol for name in snapshot.standing.names}
        yield _family("symbols", "Symbols being monitored.", {(): len(symbols)})
        retired = len(self._daemon.retirement.symbols)
        yield _family("retired_symbols", "Symbols whose state is archived until they trade.", {(): retired})
        yield _family("ticks_total", "Ticks that reached the monitor.", {(): snapshot.observations})
        unused = {(reason,): count for reason, count in snapshot.dropped.items()}
        yield _family("ticks_dropped_total", "Those of them that it could not use.", unused, "reason")
        for steps in self._daemon.live.step_seconds.collect():
            steps.samples = [sample for sample in steps.samples if not sample.name.endswith("_created")]
            yield steps
        yield _family("reload_failed", "1 if the last reload was refused.", {(): int(self._daemon.reload_failed)})

    def _open_events(self) -> Metric:
        events = (notice for notice in self._daemon.outbox.all_open.values() if notice.driver)
        members = {(event.driver, event.budget): len(event.members or ()) for event in events}
        return _family("event_members", "The symbols in an open event.", members, "driver", "budget")

    def _of_sinks(self) -> Iterator[Metric]:
        runners = self._daemon.outbox.runners
        for name, meaning, values in (
            ("outbox_depth", "Alerts waiting for the sink.", [len(c.waiting) for c in runners.values()]),
            ("sink_delivered_total", "Alerts that the sink took.", [c.sent for c in runners.values()]),
            ("sink_dropped_total", "Alerts given up.", [c.dropped for c in runners.values()]),
            ("sink_errors_total", "Attempts that failed.", [c.faults.count for c in runners.values()]),
        ):
            yield _family(name, meaning, {(sink,): value for sink, value in zip(runners, values, strict=True)}, "sink")
        silences = self._daemon.outbox.routing.silences.in_force(time.time())
        yield _family("silences", "Silences in force.", {(): len(silences)})

    def _of_storage(self) -> Iterator[Metric]:
        if (store := self._daemon.store).durable:
            age = time.time() - self._daemon.runner.saved_at
            yield _family("checkpoint_age_seconds", "The most that a crash now would lose.", {(): age})
            yield _family("state_errors_total", "Failed writes to the state folder.", {(): store.faults.count})
            yield _family("state_set_aside_total", "Files and checkpoints set aside.", {(): store.set_aside_count})
        if recorder := self._daemon.live.recorder:
            yield _family("recording_lost_ticks_total", "Ticks that could not be recorded.", {(): recorder.lost_ticks})


def _family(name: str, meaning: str, values: Mapping[Any, float | None], *labels: str) -> Metric:
    name = f"volmon_{name}"
    family = Metric(name.removesuffix("_total"), meaning, "counter" if name.endswith("_total") else "gauge")
    for label_values, value in values.items():
        if value is not None:
            family.add_sample(name, dict(zip(labels, label_values, strict=True)), value)
    return family


def _wildest(standing: StatusTable) -> Integers:
    """Rank the series with those in alert first, so that a rule on `alert_firing` keeps one as it calms down."""
    return np.lexsort((-np.nan_to_num(standing.table["row"]["times_normal"]), ~standing.is_alert()))
