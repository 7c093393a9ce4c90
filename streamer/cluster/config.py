"""The `[cluster]` table of the configuration. Light to import."""

from typing import Annotated

from msgspec import Meta

from streamer.feeds.config import Name
from streamer.net.endpoints import Discreet


class ClusterConfig(Discreet, frozen=True, kw_only=True):
    urls: Annotated[tuple[Name, ...], Meta(min_length=1)]
    partitions: Annotated[int, Meta(ge=1, le=1000)]
    name: Annotated[str, Meta(pattern=r"\A[A-Za-z0-9_-]{1,32}\Z")] = "volmon"
    replicas: Annotated[int, Meta(ge=1, le=5)] = 3
    hold_seconds: Annotated[float, Meta(ge=1, le=3600)] = 15.0
    keep_hours: Annotated[float, Meta(ge=1, le=24 * 365)] = 24.0
    username: Name | None = None
    password: Name | None = None
    ca_file: Name | None = None
