"""This sink prints alerts as plain lines on standard output."""

import sys

from streamer.common.tasks import SerialThread
from streamer.common.wording import printable
from streamer.schema.records import Alert
from streamer.sinks.base import Mailbox, SinkError
from streamer.sinks.config import TerminalConfig


class TerminalSink:
    """This prints one line for each notice."""

    def __init__(self, config: TerminalConfig) -> None:
        self.name = "terminal stdout"

    async def run(self, mailbox: Mailbox) -> None:
        with SerialThread(self.name) as thread:  # a full pipe or a paused terminal blocks
            while True:
                alerts = await mailbox.peek(100)
                await thread.run(_print, "".join(f"{alert_line(alert)}\n" for alert in alerts))
                mailbox.delivered(len(alerts))


def alert_line(alert: Alert) -> str:
    severity = alert.severity if alert.status in ("firing", "escalated") else ""
    return printable(f"{alert.shown_time}  {alert.status.upper():<9}  {severity:<8}  {alert.message}")


def _print(lines: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    try:
        sys.stdout.write(lines.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
    except OSError as error:
        raise SinkError(f"Cannot write to standard output: {error.strerror}.") from None
