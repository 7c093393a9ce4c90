"""`volmon run` starts a lone daemon. With a `[cluster]` table, it starts a worker or else an ingest process."""

import functools
import gc
import importlib.util
import logging
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from streamer.common.errors import InputError
from streamer.config.file import ClusterConfig, Config
from streamer.config.resolving import resolve_config
from streamer.daemon.inputs.demo_feed import DemoFeed
from streamer.daemon.setup import ConfiguredFeed, DaemonSetup
from streamer.feeds.config import NatsConfig
from streamer.monitor.settings import GroupSettings
from streamer.serve.logs import logging_to_stderr
from streamer.serve.service import checked_setup, serve

_FEEDS_LOST = "The feeds have passed to another ingest process."

log = logging.getLogger(__name__)


def prepare(config: Config, *, once: bool = False) -> DaemonSetup:
    """Raise InputError for whatever is wrong with `config`, and connect to nothing."""
    if once or not config.cluster:
        return checked_setup(config, once=once)
    if not importlib.util.find_spec("nats"):
        raise InputError("A cluster needs the NATS client: pip install nats-py.")
    from streamer.cluster.connection import NatsConnection
    from streamer.cluster.worker import PartitionFeed

    NatsConnection(config.cluster)
    if config.feeds != (NatsConfig(),):
        return checked_setup(config)
    own = replace(config, state_dir=None, history=(), recording=None)  # those are the ingest process's
    return DaemonSetup(own, [ConfiguredFeed(PartitionFeed.name, PartitionFeed(), real_time=False)])


def run(setup: DaemonSetup, reread: Callable[[], Config] | None) -> None:
    if setup.config.cluster:
        _run_node(setup, setup.config.cluster)
    else:
        serve(setup, reread)


def run_demo(file: Path | None, listen: str | None, group: str | None, feed: DemoFeed, *, outlast_feeds: bool) -> None:
    """Of the configuration in `file`, only the sinks, the portfolios and `[http]` are used."""
    given = resolve_config(file, http={"listen": listen or None})
    groups = {} if group is None else {group: GroupSettings()}
    config = Config(http=given.http, sinks=given.sinks, groups=groups, portfolios=given.portfolios)
    serve(DaemonSetup(config, [ConfiguredFeed(feed.name, feed)]), outlast_feeds=outlast_feeds)


def _run_node(setup: DaemonSetup, cluster: ClusterConfig) -> None:
    """A process that loses its partition or its feeds starts again, as a standby."""
    from streamer.cluster.connection import LeaseLostError, NatsConnection
    from streamer.cluster.ingest import IngestNode
    from streamer.cluster.worker import WorkerNode

    kind = WorkerNode if setup.config.feeds == (NatsConfig(),) else IngestNode
    while True:
        try:
            return serve(setup, node_of=functools.partial(kind, nats=NatsConnection(cluster)))
        except LeaseLostError:
            with logging_to_stderr(setup.config.log_format == "json", setup.config.log_level):
                log.warning("The partition has passed to another worker." if kind is WorkerNode else _FEEDS_LOST)
        setup = prepare(setup.config)
        gc.unfreeze()
        gc.collect()
