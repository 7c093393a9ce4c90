"""The results of the research functions share these base classes, and these ways to make frames."""

import html
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, get_args, get_origin

import msgspec
import pandas as pd

from streamer.common.wording import printable
from streamer.research.pages import write_page
from streamer.schema.records import Alert
from volmon._calls import file_errors, with_keywords
from volmon._keywords import FilePath

_ALERT_TIMES = ("time", "since", "known_at")


class Result(ABC):
    """Printed, or shown in a notebook, a result gives what its command prints."""

    def __init__(self, warnings: Sequence[str]) -> None:
        self._warnings = warnings

    @property
    def warnings(self) -> list[str]:
        """What the command would have warned of, such as rows that were skipped."""
        return list(self._warnings)

    @abstractmethod
    def _lines(self) -> Iterable[str]: ...

    def __repr__(self) -> str:
        text = with_keywords("\n".join(self._lines()))
        return "\n".join([text, *(each for each in map(printable, self._warnings) if each not in text)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class Reported(Result):
    """This result can write a report. Unless a subclass has charts, the report holds what the command prints."""

    def to_html(self, path: FilePath) -> None:
        """Write the report as one file that needs no network."""
        with file_errors(f"write {path}"):
            self._write_report(Path(path))

    def _write_report(self, path: Path) -> None:
        write_page(path, "research/text.html", title=type(self).__name__, text=repr(self), data={})


def fields_of(record: msgspec.Struct) -> dict[str, Any]:
    """Return the record's fields as plain data, with each list of records as a frame."""
    fields = {}
    for field in msgspec.structs.fields(record):
        value = getattr(record, field.name)
        item, *_ = get_args(field.type) or [None]
        is_table = get_origin(field.type) is list and isinstance(item, type) and issubclass(item, msgspec.Struct)
        fields[field.name] = frame_of(value, item) if is_table else plain(value)
    return fields


def frame_of(records: Sequence[Any], kind: Any) -> pd.DataFrame:
    """Return a row for each record. A field that is itself a record gives columns such as `later_f1_value`."""
    frame = pd.json_normalize(plain(records), sep="_") if records else pd.DataFrame(columns=kind.__struct_fields__)
    if "time" in frame:  # The times are in UTC, or have no zone if all are bare dates.
        frame["time"] = _times(frame["time"], dated=not any("T" in time for time in frame["time"]))
    return frame


def plain(value: Any) -> Any:
    """Return what JSON would give, except that a number which is not known stays NaN."""
    if isinstance(value, msgspec.Struct):
        value = msgspec.to_builtins(value, enc_hook=float)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def alerts_frame(alerts: Sequence[Alert], dated: bool) -> pd.DataFrame:
    fields = msgspec.structs.fields(Alert)
    frame = pd.DataFrame({each.name: [plain(getattr(alert, each.name)) for alert in alerts] for each in fields})
    for name in _ALERT_TIMES:
        frame[name] = _times(frame[name], dated)
    texts = {each.name: object for each in fields if not alerts and each.name not in _ALERT_TIMES}
    return frame.astype(texts | {each.name: float for each in fields if each.type == float | None})


def _times(written: pd.Series, dated: bool) -> pd.Series:
    times = pd.to_datetime(written, utc=True, format="ISO8601").dt.as_unit("ns")
    return times.dt.tz_localize(None) if dated else times
