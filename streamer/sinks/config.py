"""These are the `[[sinks]]` tables of the configuration, and their makers. The module imports no client library."""

import pkgutil
import re
from typing import Annotated, Any, TypeAlias

import msgspec

from streamer.net.endpoints import BrokerConfig, ConfigTable, Name
from streamer.net.secrets import expand
from streamer.schema.records import Kind, Severity, Status
from streamer.sinks.base import Sink

_NOT_EMPTY = msgspec.Meta(min_length=1)
Patterns: TypeAlias = Annotated[tuple[Name, ...], _NOT_EMPTY]
Kinds: TypeAlias = Annotated[tuple[Kind, ...], _NOT_EMPTY]
Statuses: TypeAlias = Annotated[tuple[Status, ...], _NOT_EMPTY]

# The services of apprise whose messages are read by a program, or each open an incident.
_FOR_PROGRAMS = re.compile(
    r"(?:^|[\s,])(?:(?:json|xml|form|mqtt|hassio)s?|r?syslog|sns|ifttt"
    r"|pagerduty|pagertree|opsgenie|jira|splunk|victorops)://",
    re.IGNORECASE,
)


class RoutedConfig(ConfigTable, frozen=True, kw_only=True):
    """These keys say which notices a sink gets; see `routes`. None stands for the sink's default."""

    symbols: Patterns | None = None
    kinds: Kinds | None = None
    min_severity: Severity = "warning"
    statuses: Statuses | None = None
    hours: str | tuple[str, ...] | None = None  # in which it is quiet
    timezone: Name | None = None
    budget: Name | None = None


class TerminalConfig(RoutedConfig, frozen=True, kw_only=True, tag="terminal"):
    """A sink of the type `terminal` has these keys."""


class FileSinkConfig(RoutedConfig, frozen=True, kw_only=True, tag="file"):
    """A sink of the type `file` has these keys."""

    path: Name


class MqttSinkConfig(BrokerConfig, frozen=True, kw_only=True, tag="mqtt"):
    """A sink of the type `mqtt` has these keys."""

    prefix: Name = "volmon"
    # As in RoutedConfig: a msgspec.Struct can have only one base with fields.
    symbols: Patterns | None = None
    kinds: Kinds | None = None
    min_severity: Severity = "warning"
    statuses: Statuses | None = None
    hours: str | tuple[str, ...] | None = None
    timezone: Name | None = None
    budget: Name | None = None


class WebhookConfig(RoutedConfig, frozen=True, kw_only=True, tag="webhook"):
    """A sink of the type `webhook` has these keys."""

    url: str
    headers: dict[str, str] = msgspec.field(default_factory=dict)


class AlertmanagerConfig(WebhookConfig, frozen=True, kw_only=True, tag="alertmanager"):
    """A sink of the type `alertmanager` has these keys."""

    labels: dict[str, str] = msgspec.field(default_factory=dict)


class AppriseConfig(RoutedConfig, frozen=True, kw_only=True, tag="apprise"):
    """A sink of the type `apprise` has these keys."""

    url: str
    chat: bool | None = None  # whether a person reads it; none: by the service
    group_interval: Name | None = None
    chart: bool = True


class PluginSinkConfig(RoutedConfig, frozen=True, kw_only=True, tag="plugin"):
    """Another package adds this sink. A user writes its name as the type, with its options beside that."""

    name: Name
    options: dict[str, Any] = msgspec.field(default_factory=dict)


SinkConfig: TypeAlias = (
    TerminalConfig
    | FileSinkConfig
    | MqttSinkConfig
    | WebhookConfig
    | AlertmanagerConfig
    | AppriseConfig
    | PluginSinkConfig
)

# Each is called with its configuration, and imported only when it is used.
_MAKERS: dict[type[SinkConfig], str] = {
    TerminalConfig: "streamer.sinks.terminal:TerminalSink",
    FileSinkConfig: "streamer.sinks.file:FileSink",
    MqttSinkConfig: "streamer.sinks.mqtt:MqttSink",
    WebhookConfig: "streamer.sinks.webhook:WebhookSink",
    AlertmanagerConfig: "streamer.sinks.alertmanager:AlertmanagerSink",
    AppriseConfig: "streamer.sinks.apprise:apprise_sinks",
    PluginSinkConfig: "streamer.sinks.plugin:plugin_sink",
}


def is_chat(config: SinkConfig) -> bool:
    """Return whether the sink's messages are grouped and worded for a person."""
    if not isinstance(config, AppriseConfig):
        return False
    if config.chat is not None:
        return config.chat
    return config.group_interval is not None or not _FOR_PROGRAMS.search(expand(config.url))


def create_sinks(config: SinkConfig) -> list[Sink]:
    """Check `config`, raising InputError, and make its sinks without connecting. Only apprise may give several."""
    made = pkgutil.resolve_name(_MAKERS[type(config)])(config)
    return made if isinstance(made, list) else [made]
