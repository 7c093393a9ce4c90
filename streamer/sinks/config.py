"""The `[[sinks]]` tables of the configuration, and the sinks they make. It imports no client library."""

import pkgutil
from typing import TypeAlias

import msgspec

from streamer.net.endpoints import BrokerConfig, ConfigTable, Name
from streamer.sinks.base import Sink


class TerminalConfig(ConfigTable, frozen=True, kw_only=True, tag="terminal"):
    """The keys of a sink of the type `terminal`."""


class FileSinkConfig(ConfigTable, frozen=True, kw_only=True, tag="file"):
    """The keys of a sink of the type `file`."""

    path: Name


class MqttSinkConfig(BrokerConfig, frozen=True, kw_only=True, tag="mqtt"):
    """The keys of a sink of the type `mqtt`."""

    prefix: Name = "volmon"


class WebhookConfig(ConfigTable, frozen=True, kw_only=True, tag="webhook"):
    """The keys of a sink of the type `webhook`."""

    url: str
    headers: dict[str, str] = msgspec.field(default_factory=dict)


class AlertmanagerConfig(WebhookConfig, frozen=True, kw_only=True, tag="alertmanager"):
    """The keys of a sink of the type `alertmanager`."""

    labels: dict[str, str] = msgspec.field(default_factory=dict)


class AppriseConfig(ConfigTable, frozen=True, kw_only=True, tag="apprise"):
    """The keys of a sink of the type `apprise`."""

    url: str


SinkConfig: TypeAlias = (
    TerminalConfig | FileSinkConfig | MqttSinkConfig | WebhookConfig | AlertmanagerConfig | AppriseConfig
)

# Each is called with its configuration, and imported only when it is used.
_MAKERS: dict[type[SinkConfig], str] = {
    TerminalConfig: "streamer.sinks.terminal:TerminalSink",
    FileSinkConfig: "streamer.sinks.file:FileSink",
    MqttSinkConfig: "streamer.sinks.mqtt:MqttSink",
    WebhookConfig: "streamer.sinks.webhook:WebhookSink",
    AlertmanagerConfig: "streamer.sinks.alertmanager:AlertmanagerSink",
    AppriseConfig: "streamer.sinks.apprise:AppriseSink",
}


def create_sink(config: SinkConfig) -> Sink:
    """Check `config`, raising InputError, and make its sink without connecting."""
    sink: Sink = pkgutil.resolve_name(_MAKERS[type(config)])(config)
    return sink
