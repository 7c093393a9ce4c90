"""Alerts to a service of apprise's that a program reads."""

from streamer.common.tasks import SerialThread
from streamer.schema.records import Alert
from streamer.sinks.apprise_service import AppriseService
from streamer.sinks.base import Mailbox, RejectedError, fingerprint
from streamer.sinks.config import AppriseConfig


class AppriseSink:
    """Sends each notice as one message."""

    def __init__(self, config: AppriseConfig) -> None:
        self._service = AppriseService(config.url)
        self.name = sink_name(self._service, config)

    async def run(self, mailbox: Mailbox) -> None:
        with SerialThread(self.name) as thread:
            while True:
                [alert] = await mailbox.peek()
                title = f"{alert.series}: {alert.kind} alert {alert.status}"
                try:
                    await thread.run(self._service.send, title, f"{alert.message} ({alert.shown_time})", tone_of(alert))
                    mailbox.delivered()
                except RejectedError as error:
                    mailbox.rejected(str(error))


def sink_name(service: AppriseService, config: AppriseConfig) -> str:
    return f"apprise {service.scheme} {fingerprint(config.url)}"


def tone_of(alert: Alert) -> str:
    if alert.kind == "digest":
        return "info"
    return "success" if alert.has_ended else "failure" if alert.severity == "critical" else "warning"
