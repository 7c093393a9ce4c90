"""One line of the doctor's report."""

from typing import Literal, NamedTuple


class Check(NamedTuple):
    """What was found of one subject. The detail holds no secret."""

    verdict: Literal["ok", "skipped", "warning", "FAILED"]
    subject: str
    detail: str
