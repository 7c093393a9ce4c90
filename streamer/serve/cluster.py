"""`volmon run` with a `[cluster]` table: a worker if its feed is `nats`, and otherwise an ingest process."""

import functools
import gc
import importlib.util
import logging

from msgspec.structs import replace

from streamer.cluster.partition import PartitionFeed
from streamer.common.errors import InputError
from streamer.config.file import ClusterConfig, Config
from streamer.daemon.wiring import Source, Wiring
from streamer.feeds.config import NatsConfig
from streamer.serve import service
from streamer.serve.logs import logging_to_stderr

log = logging.getLogger(__name__)


def checked_wiring(config: Config, cluster: ClusterConfig) -> Wiring:
    if not importlib.util.find_spec("nats"):
        raise InputError("A cluster needs the NATS client: pip install nats-py.")
    from streamer.cluster.link import Link

    Link(cluster)
    if config.feeds != (NatsConfig(),):
        return service.checked_wiring(config)
    own = replace(config, state_dir=None, history=(), recording=None)  # those are the ingest process's
    return Wiring(own, [Source(PartitionFeed.name, PartitionFeed(), prompt=False)])


def serve(wiring: Wiring, cluster: ClusterConfig) -> None:
    """A worker that loses its partition starts again, as a standby."""
    from streamer.cluster.ingest import IngestDaemon
    from streamer.cluster.link import Link, OvertakenError
    from streamer.cluster.worker import WorkerDaemon

    while isinstance(feed := wiring.sources[0].feed, PartitionFeed):
        try:
            return service.serve(wiring, daemon_of=functools.partial(WorkerDaemon, link=Link(cluster), feed=feed))
        except OvertakenError:
            with logging_to_stderr(wiring.config.log_format == "json"):
                log.warning("The partition has passed to another worker.")
        wiring = checked_wiring(wiring.config, cluster)
        gc.unfreeze()
        gc.collect()
    return service.serve(wiring, daemon_of=functools.partial(IngestDaemon, link=Link(cluster)))
