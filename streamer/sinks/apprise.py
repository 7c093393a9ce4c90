"""Alerts to a chat or a phone, through any service that apprise knows."""

import logging

from streamer.common.errors import InputError
from streamer.common.tasks import SerialThread
from streamer.net.secrets import expand
from streamer.schema.records import Alert
from streamer.sinks.base import Mailbox, SinkError, fingerprint
from streamer.sinks.config import AppriseConfig


class AppriseSink:
    """Sends each notice as one message."""

    def __init__(self, config: AppriseConfig) -> None:
        try:
            import apprise
        except ImportError:
            raise InputError("The apprise sink needs its package: pip install apprise.") from None
        logging.getLogger("apprise").disabled = True  # its messages quote URLs, and those are the secret
        url = expand(config.url)
        self._service = apprise.Apprise()
        if not self._service.add(url):
            raise InputError("apprise does not understand the url of a sink; its documentation gives each service's.")
        self.name = f"apprise {url.partition('://')[0]} {fingerprint(config.url)}"

    async def run(self, mailbox: Mailbox) -> None:
        with SerialThread(self.name) as thread:
            while True:
                [alert] = await mailbox.peek()
                if not await thread.run(self._notify, alert):
                    raise SinkError("The service is out of reach, or did not take the alert.")
                mailbox.delivered()

    def _notify(self, alert: Alert) -> bool:
        ended = alert.status in ("resolved", "withdrawn")
        tone = "success" if ended else "failure" if alert.severity == "critical" else "warning"
        title = f"{alert.series}: {alert.kind} alert {alert.status}"
        body = f"{alert.message} ({alert.time})"
        return bool(self._service.notify(title=title, body=body, notify_type=tone, body_format="text"))
