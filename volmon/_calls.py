"""These wrappers keep the warnings of a public call, and make all its errors an `InputError`."""

import contextlib
import logging
import re
import sys
import threading
from collections.abc import Iterator

from streamer.common.errors import InputError
from volmon._keywords import MONITOR_KEYS, TAPE_KEYS

_MOST_WARNINGS = 100
_VALUES = r"decimal|percent|simple-percent|dmy|mdy|ymd|ticks|none|absolute|start|end|1m|32"
_FLAG = re.compile(rf"(?<![^\s(])--(?P<name>[a-z]+(-[a-z]+)*)( FILE| (?P<value>({_VALUES})\b|[.,]))?")
_RENAMED = {"split": "splits", "roll": "rolls", "param": "parameters", "rate": "rates", "price": "prices"}
_OTHER_KEYWORDS = ("add", "as_of", "config", "portfolio", "processes", "scheduler", "test_from")
_WHOLE_FLAGS = {
    "--no-guess-splits": "guess_splits=False",
    "--shock '*=-10%'": """stress={"fall": {"shocks": {"*": "-10%"}}}""",
    "--date-order dmy or mdy": "--date-order dmy or --date-order mdy",
}


class _Keeper(logging.Handler):
    """This handler keeps each different warning that its own thread logs."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.kept: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        text = with_keywords(record.getMessage()) + (f" {record.exc_info[1]!r}" if record.exc_info else "")
        if record.thread == self._thread and len(self.kept) < _MOST_WARNINGS and text not in self.kept:
            self.kept.append(text)


@contextlib.contextmanager
def keeping_warnings(progress: bool) -> Iterator[list[str]]:
    """The list fills with what the command would warn of. With `progress`, a wait for the compiler is shown."""
    keeper = _Keeper()
    with contextlib.ExitStack() as stack:
        for name, handler in ("streamer", keeper), ("filters", progress and logging.StreamHandler(sys.stderr)):
            if isinstance(handler, logging.Handler):
                logging.getLogger(name).addHandler(handler)
                stack.callback(logging.getLogger(name).removeHandler, handler)
        yield keeper.kept


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """An InputError keeps the command's sentence, with keywords in place of flags."""
    try:
        yield
    except InputError as error:
        error.args = (with_keywords(str(error)),)
        raise


def with_keywords(text: str) -> str:
    """Put keywords in place of the flags in a command's sentence.

    >>> with_keywords("add --returns decimal, or name the column with --price-column")
    'add returns="decimal", or name the column with price_column='
    """
    for flag, keyword in _WHOLE_FLAGS.items():
        text = text.replace(flag, keyword)
    return _FLAG.sub(_as_keyword, text)


def _as_keyword(flag: re.Match[str]) -> str:
    keyword = _RENAMED.get(flag["name"], flag["name"].replace("-", "_"))
    if keyword not in (*MONITOR_KEYS, *TAPE_KEYS, *_OTHER_KEYWORDS):
        return flag[0]  # it is part of a user's own text, such as a file's name
    return f"{keyword}=" + (f'"{flag["value"]}"' if flag["value"] else "")


@contextlib.contextmanager
def file_errors(doing: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot {doing}: {(error.strerror or str(error)).lower()}") from None
