"""The sinks of an apprise URL send grouped messages to a chat, and each notice by itself to a program."""

from functools import partial

from streamer.schema.records import Alert
from streamer.sinks.apprise_service import AppriseTarget, targets_of
from streamer.sinks.base import Sink
from streamer.sinks.chat import ChatSink
from streamer.sinks.config import AppriseConfig, is_chat
from streamer.sinks.plugin import FunctionSink


def apprise_sinks(config: AppriseConfig) -> list[Sink]:
    """Return a sink for each target of the URL."""
    if is_chat(config):
        return [ChatSink(target, config) for target in targets_of(config.url)]
    return [FunctionSink(target.name, partial(_send, target)) for target in targets_of(config.url)]


def _send(target: AppriseTarget, alert: Alert) -> None:
    target.send(f"{alert.series}: {alert.kind} alert {alert.status}", f"{alert.message} ({alert.shown_time})", alert)
