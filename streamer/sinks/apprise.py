"""Alerts to a service of apprise's that a program reads."""

from streamer.common.tasks import SerialThread
from streamer.sinks.apprise_service import AppriseTarget, targets_of
from streamer.sinks.base import Mailbox, RejectedError, Sink
from streamer.sinks.chat import ChatSink
from streamer.sinks.config import AppriseConfig, is_chat


class AppriseSink:
    """Sends each notice as one message."""

    def __init__(self, target: AppriseTarget) -> None:
        self.name = target.name
        self._target = target

    async def run(self, mailbox: Mailbox) -> None:
        with SerialThread(self.name) as thread:
            while True:
                [alert] = await mailbox.peek()
                title = f"{alert.series}: {alert.kind} alert {alert.status}"
                try:
                    await thread.run(self._target.send, title, f"{alert.message} ({alert.shown_time})", alert)
                    mailbox.delivered()
                except RejectedError as error:
                    mailbox.rejected(str(error))


def apprise_sinks(config: AppriseConfig) -> list[Sink]:
    """Return a sink for each target of the URL."""
    return [ChatSink(target, config) if is_chat(config) else AppriseSink(target) for target in targets_of(config.url)]
