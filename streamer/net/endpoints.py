"""These tables of the configuration say where a server is, and how to log in to it."""

import ipaddress
from collections.abc import Collection
from typing import Annotated, TypeAlias
from urllib.parse import SplitResult, urlsplit

import msgspec

from streamer.common.errors import InputError
from streamer.net.secrets import expand, public_url

Name: TypeAlias = Annotated[str, msgspec.Meta(min_length=1)]
Seconds: TypeAlias = Annotated[float, msgspec.Meta(gt=0, le=7 * 86_400)]


class ConfigTable(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table's repr shows no value, since a user may have written a secret into it."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}(...)"

    def __rich_repr__(self) -> list[tuple[str, object]]:
        return []


class BrokerConfig(ConfigTable, frozen=True, kw_only=True):
    """The MQTT feed and the MQTT sink share these keys."""

    url: str = "mqtt://127.0.0.1:1883"  # mqtts:// for TLS
    username: str | None = None
    password: str | None = None
    ca_file: str | None = None  # none: the system's authorities
    cert_file: str | None = None
    key_file: str | None = None
    client_id: str | None = None


def split_url(written: str, schemes: Collection[str]) -> SplitResult:
    """Expand and check a configured URL."""
    try:
        url = urlsplit(expand(written))
        if url.scheme in schemes and url.hostname and url.hostname.encode("idna") and url.port != 0:
            return url
    except ValueError:
        pass  # its text can quote a password
    forms = " or ".join(f"{scheme}://host:port" for scheme in schemes)
    raise InputError(f"Cannot use {public_url(written)}: the URL must look like {forms}.")


def is_loopback(url: SplitResult) -> bool:
    """Return whether the server is on this machine, where no proxy from the environment could reach it."""
    try:
        return ipaddress.ip_address(url.hostname or "").is_loopback
    except ValueError:
        return url.hostname == "localhost"
