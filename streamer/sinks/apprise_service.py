"""One call to apprise, with the reason if it fails. Every call here blocks."""

import functools
import logging
import threading
from collections.abc import Callable
from importlib import import_module
from typing import Any

from streamer.common.errors import InputError
from streamer.net.secrets import expand
from streamer.sinks.base import SinkError, error_for_answer

_seen = threading.local()  # `answer` is the latest HTTP error that this thread got


class AppriseService:
    """The services of one apprise URL, and the limits that apprise knows for them."""

    def __init__(self, url: str) -> None:
        try:
            import apprise
        except ImportError:
            raise InputError("The apprise sink needs its package: pip install apprise.") from None
        logging.getLogger("apprise").disabled = True  # its messages quote URLs, and those are the secret
        _watch_answers()
        self._services = apprise.Apprise()
        if not self._services.add(url := expand(url)):
            raise InputError("apprise does not understand the url of a sink; its documentation gives each service's.")
        self._answer: tuple[int, str | None] | None = None
        for service in self._services:
            service.send = self._noting_answer(service.send)
        self.scheme = url.partition("://")[0]
        self.longest: int = min(service.body_maxlen for service in self._services)
        self.takes_images: bool = all(map(_takes_images, self._services))

    def send(self, title: str, body: str, tone: str, png: bytes | None = None) -> None:
        """Raises SinkError, or RejectedError for a message that the service will never take."""
        image = png and import_module("apprise.attachment.memory").AttachMemory(png, "chart.png", "image/png")
        self._answer = None
        if self._services.notify(title=title, body=body, notify_type=tone, body_format="text", attach=image):
            return
        if self._answer:
            raise error_for_answer("The service", *self._answer)
        raise SinkError("The service is out of reach, or did not take the alert.")

    def _noting_answer(self, send: Callable[..., Any]) -> Callable[..., Any]:
        """apprise may call `send` on a thread of its own."""

        @functools.wraps(send)
        def noting(*arguments: Any, **options: Any) -> Any:
            _seen.answer = None
            try:
                return send(*arguments, **options)
            finally:
                self._answer = _seen.answer or self._answer

        return noting


def _takes_images(service: Any) -> bool:
    """Slack takes files from a bot, and not through a webhook."""
    return bool(service.attachment_support) and (service.service_name != "Slack" or service.mode == "bot")


@functools.cache
def _watch_answers() -> None:
    """apprise gives neither the status of an answer nor its Retry-After, so both are read from the library under it."""
    session = import_module("requests").Session
    send: Callable[..., Any] = session.send

    @functools.wraps(send)
    def watched(*arguments: Any, **options: Any) -> Any:
        response = send(*arguments, **options)
        _seen.answer = None if response.ok else (response.status_code, response.headers.get("Retry-After"))
        return response

    session.send = watched
