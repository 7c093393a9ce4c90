"""Faults that last are logged when they start, now and then while they go on, and when they end."""

import logging
import time

_REMINDER_SECONDS = 600.0

log = logging.getLogger(__name__)


class FaultLog:
    """This counts the faults of one part, such as a sink, and keeps a lasting fault from flooding the log."""

    def __init__(self, subject: str) -> None:
        self.count = 0
        self.detail = ""  # empty while all is well
        self._subject = subject
        self._logged = 0.0

    def report(self, detail: str, error: Exception | None = None) -> None:
        """`error` is given only for a fault in volmon itself, whose traceback someone will need."""
        self.count += 1
        if not self.detail or time.monotonic() - self._logged > _REMINDER_SECONDS:
            log.error("%s: %s", self._subject, detail, exc_info=error)
            self._logged = time.monotonic()
        self.detail = detail

    def clear(self) -> None:
        if self.detail:
            log.info("%s: working again.", self._subject)
        self.detail = ""
