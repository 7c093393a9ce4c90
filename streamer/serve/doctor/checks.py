"""Each check gives one line of the doctor's report."""

from typing import Literal, NamedTuple


class Check(NamedTuple):
    """A check says what was found about one subject. Its detail holds no secret."""

    verdict: Literal["ok", "skipped", "warning", "FAILED"]
    subject: str
    detail: str
