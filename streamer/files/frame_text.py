"""This module lets a small frame stand in for a file of positions or events, whose readers all take text."""

import csv
import io
from datetime import datetime, time
from pathlib import Path
from typing import Any

from streamer.files.tapes.base.sources import TapeSource
from streamer.files.tapes.formats.discovery import cell_text


class FrameText(TapeSource):
    """This source gives the columns of a pandas frame as tab-separated text. The header is line 1."""

    def __init__(self, name: str, frame: Any) -> None:
        super().__init__(Path(), name)
        rows = [frame.columns, *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(as_text, row) for row in rows)
        self._text = text.getvalue()

    def text(self) -> str:
        return self._text


def as_text(cell: Any) -> str:
    """Write a value as a file would hold it. pandas has no type for dates, so a midnight with no zone is one."""
    if isinstance(cell, datetime) and cell.tzinfo is None and cell.time() == time():
        cell = cell.date()
    return cell_text(cell)
