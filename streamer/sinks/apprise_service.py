"""An apprise URL names one or more targets, and each is called by itself. Every call here blocks."""

import copy
import functools
import logging
import re
import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

from streamer.common.errors import InputError
from streamer.net.secrets import expand, quoted
from streamer.schema.records import Alert
from streamer.sinks.base import SinkError, error_for_answer, fingerprint

_RECIPIENT_LISTS = ("targets", "topics", "channels")  # apprise's services keep their recipients under these names.
# An incident tool resolves an incident only if it gets the same key as at its start. These attributes hold that key.
_INCIDENT_KEYS = {"Pager Duty": "dedup", "PagerTree": "thirdparty", "Opsgenie": "alias", "Jira": "alias"}
# Telegram, Slack, Pushover and PagerDuty answer HTTP 400 in these words when the address is wrong, whatever is sent.
_WRONG_ADDRESS = re.compile(
    r"(chat|channel|thread|user)[ _]not[ _]found|supergroup|not enough rights|peer_id_invalid|chat_write_forbidden"
    r"|topic_closed|invalid routing key|(token|user identifier|user key) is (invalid|not a valid)",
    re.IGNORECASE,
)


class AppriseTarget:
    """A target is one recipient at one service. Each has its own sink, so one that fails costs the others nothing."""

    def __init__(self, service: Any, name: str, url: str) -> None:
        self.name = name
        self.longest: int = service.body_maxlen
        # Slack takes files from a bot, and not through a webhook.
        self.takes_images = bool(service.attachment_support) and (
            service.service_name != "Slack" or service.mode == "bot"
        )
        self._service = service
        self._secrets = re.split(r"[\s/:@?&=,]+", url)
        self._failure: Any = None  # This is the last response of the current call, if it was an HTTP error.
        key = _INCIDENT_KEYS.get(str(service.service_name))
        self._incident_key = key if key and not getattr(service, key) else None
        if key and "action=" not in url:
            service.action = "map"  # The tone "success" then resolves the incident.
        service.send = self._noting_failure(service.send)
        self._apprise = import_module("apprise").Apprise(service)

    def send(self, title: str, body: str, about: Alert, png: bytes | None = None) -> None:
        """Raise SinkError on a failure, or RejectedError for a message that the service will never take."""
        image = png and import_module("apprise.attachment.memory").AttachMemory(png, "chart.png", "image/png")
        if self._incident_key:
            setattr(self._service, self._incident_key, about.id)
        self._failure = None
        if self._apprise.notify(title=title, body=body, notify_type=_tone(about), body_format="text", attach=image):
            return
        if (response := self._failure) is None:
            raise SinkError("The service is out of reach, or did not take the alert.")
        reason = quoted(response.text, *self._secrets)
        error = error_for_answer("The service", response.status_code, response.headers.get("Retry-After"), reason)
        raise SinkError(str(error)) if _WRONG_ADDRESS.search(reason) and not error.retry_after else error

    def _noting_failure(self, send: Callable[..., Any]) -> Callable[..., Any]:
        """apprise gives neither the status of an answer, nor its headers, nor its body.

        A profile function sees the response as `requests` returns it. Unlike a patch, it affects only the thread that
        sends, and only during the call.
        """
        response_type = import_module("requests").Response

        def note_response(_frame: object, event: str, value: Any) -> None:
            if event == "return" and isinstance(value, response_type):
                self._failure = value if (value.status_code or 0) >= 400 else None

        @functools.wraps(send)
        def noting(*arguments: Any, **options: Any) -> Any:
            earlier = sys.getprofile()
            sys.setprofile(note_response)
            try:
                return send(*arguments, **options)
            finally:
                sys.setprofile(earlier)

        return noting


def targets_of(written: str) -> list[AppriseTarget]:
    """Return every recipient that a URL names. Several are numbered in their names. Raises InputError."""
    try:
        import apprise
    except ImportError:
        raise InputError("The apprise sink needs its package: pip install apprise.") from None
    logging.getLogger("apprise").disabled = True  # its messages quote URLs, and those are the secret
    url = expand(written)
    services = apprise.Apprise()
    if not services.add(url):
        raise InputError("apprise does not understand the url of a sink; its documentation gives each service's.")
    name = f"apprise {url.partition('://')[0]} {fingerprint(written)}"
    singles = [single for service in services for single in _one_per_recipient(service)]
    if len(singles) == 1:
        return [AppriseTarget(singles[0], name, url)]
    return [AppriseTarget(single, f"{name} #{number}", url) for number, single in enumerate(singles, 1)]


def _one_per_recipient(service: Any) -> Iterator[Any]:
    for attribute in _RECIPIENT_LISTS:
        recipients = vars(service).get(attribute)
        if isinstance(recipients, list) and len(recipients) > 1:
            for recipient in recipients:
                single = copy.copy(service)
                setattr(single, attribute, [recipient])
                yield single
            return
    yield service


def _tone(alert: Alert) -> str:
    if alert.kind == "digest":
        return "info"
    return "success" if alert.has_ended else "failure" if alert.severity == "critical" else "warning"
