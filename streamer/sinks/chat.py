"""This sink writes to a person's chat or phone. Alerts that come together are sent as one message."""

import time

from streamer.common.tasks import SerialThread
from streamer.common.times import SECOND, parse_duration
from streamer.schema.records import Alert
from streamer.sinks.apprise_service import AppriseTarget
from streamer.sinks.base import Mailbox, RejectedError, SinkError
from streamer.sinks.chart import price_chart
from streamer.sinks.chat_wording import ChatMessage, compose
from streamer.sinks.config import AppriseConfig

SHORTEST_PAUSE = 3.0  # seconds; a Telegram group takes 20 messages a minute, and Slack one a second
_LONGEST_MESSAGE = 1000  # in bytes: about a phone's screen, and within Pushover's limit and a Telegram caption's
_MOST_UNGROUPED = 10  # a longer queue is a backlog, and is summed up even without grouping
_EVERYTHING = 1_000_000


class ChatSink:
    """This sends the first alert at once. What follows waits for `group_interval`, and in a storm for twice that."""

    def __init__(self, target: AppriseTarget, config: AppriseConfig) -> None:
        self.name = target.name
        self._target = target
        self._interval = parse_duration(config.group_interval or "30s") / SECOND
        self._draws = config.chart and target.takes_images
        self._longest = min(target.longest, _LONGEST_MESSAGE)
        self._next_message = 0.0  # by the monotonic clock
        self._most = _EVERYTHING

    async def run(self, mailbox: Mailbox) -> None:
        with SerialThread(self.name) as thread:
            while True:
                await mailbox.wait()
                in_storm = (wait := self._next_message - time.monotonic()) > 0
                await mailbox.pause(wait)
                alerts = self._one_message(await mailbox.peek(self._most))
                pause = SHORTEST_PAUSE
                try:
                    await self._send(thread, compose(alerts, mailbox, self._longest), mailbox)
                except RejectedError:
                    # Halving finds the one notice that the service objects to, so that the others still go.
                    self._most = len(alerts) // 2 or _EVERYTHING
                    if len(alerts) == 1:
                        self._next_message = time.monotonic() + pause
                        raise
                else:
                    mailbox.delivered(len(alerts))
                    if self._most == _EVERYTHING and alerts[0].kind != "digest":
                        pause = max(pause, self._interval * (2 if in_storm else 1))
                    self._most = _EVERYTHING
                self._next_message = time.monotonic() + pause

    def _one_message(self, waiting: list[Alert]) -> list[Alert]:
        """Return the oldest notices that can share a message. A digest has one to itself."""
        if not self._interval and len(waiting) <= _MOST_UNGROUPED:
            return waiting[:1]
        digest = next((place for place, alert in enumerate(waiting) if alert.kind == "digest"), len(waiting))
        return waiting[: digest or 1]

    async def _send(self, thread: SerialThread, message: ChatMessage, mailbox: Mailbox) -> None:
        text = message.title, message.body, message.lead
        prices = mailbox.context.prices(message.lead.series)
        chart = await thread.run(price_chart, prices, message.lead) if self._draws else None
        try:
            await thread.run(self._target.send, *text, chart)
        except SinkError as error:
            if not chart or error.retry_after:
                raise
            await thread.run(self._target.send, *text)  # a chart must never cost the message
            self._draws = not isinstance(error, RejectedError)  # as by a server that has files turned off
