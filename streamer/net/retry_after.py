"""A server asks for a pause in the HTTP header Retry-After."""

import time
from datetime import UTC
from email.utils import parsedate_to_datetime

_LONGEST = 86_400.0


def seconds_to_wait(header: str | None) -> float:
    """The header holds seconds or a date. Anything else asks for no wait, and no wait is longer than a day.

    >>> seconds_to_wait("60"), seconds_to_wait("Wed, 21 Oct 2015 07:28:00 GMT"), seconds_to_wait("soon")
    (60.0, 0.0, 0.0)
    """
    try:
        seconds = float(header or 0)
    except ValueError:
        try:
            date = parsedate_to_datetime(header or "")
            seconds = date.replace(tzinfo=date.tzinfo or UTC).timestamp() - time.time()
        except (ValueError, OverflowError):
            seconds = 0.0
    return min(seconds, _LONGEST) if seconds > 0 else 0.0
