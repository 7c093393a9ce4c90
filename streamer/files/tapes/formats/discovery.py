"""This module finds the tables at a path: a folder's files, an archive's members or a workbook's sheets."""

import csv
import io
import re
import sys
import zipfile
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from streamer.common.errors import InputError
from streamer.files.tapes.base.sources import ENDINGS, GivenTape, TapeSource, TemporaryCopy
from streamer.files.tapes.formats.json_documents import read_document
from streamer.files.tapes.formats.workbooks import OLD_WORKBOOK, is_workbook, read_sheets

_ARCHIVE = (b"PK\x03\x04", b"PK\x05\x06")
_NO_TAPE = re.compile(r"/$|(^|/)(\.|~\$|__MACOSX|readme|licen[cs]e)", re.IGNORECASE)
_DEEPEST = 3  # archives inside archives


def find_sources(given: GivenTape, encoding: str | None = None) -> list[TapeSource]:
    """Return at least one source. A sheet or a JSON document comes as CSV, so that every reader of text takes it."""
    if isinstance(given, TapeSource):
        return [given]
    path = Path(given)
    name = str(given)
    copy = None
    try:
        if name != "-" and path.is_dir():
            inside = [each.relative_to(path).as_posix() for each in path.rglob("*") if each.is_file()]
            files = [
                TapeSource(path / each, f"{path / each}", trail=(path.resolve().name, *each.split("/")))
                for each in _tapes_among(inside, f"{name}: the folder")
            ]
            return [source for file in files for source in _opened(file, encoding, 0)]
        if name == "-" or not path.is_file():
            copy = _copy_of_pipe(path)
            path = copy.path
            name = "stdin" if name == "-" else name
        path.open("rb").close()
        return _opened(TapeSource(path, name, copy=copy), encoding, 0)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}.") from None


def _opened(source: TapeSource, encoding: str | None, depth: int) -> list[TapeSource]:
    magic = source.start(4)
    if magic not in (*_ARCHIVE, OLD_WORKBOOK):
        rows = read_document(source, encoding)
        return [source if rows is None else _as_text(source, rows, "a JSON document")]
    if depth > _DEEPEST:
        raise source.refusal("its archives are nested too deeply; unpack it first")
    if source.is_packed:
        copy = TemporaryCopy(source.byte_chunks())
        source = TapeSource(copy.path, source.name, copy=copy, trail=source.trail)
    if magic in _ARCHIVE:
        try:
            with zipfile.ZipFile(source.path) as archive:
                members = archive.namelist()
        except zipfile.BadZipFile:
            raise source.refusal("the zip archive is damaged or cut short") from None
        if not is_workbook(members):
            tapes = _tapes_among(members, f"{source.name}: the zip archive")
            return [found for member in tapes for found in _opened(source.member(member), encoding, depth + 1)]
    sheets = list(read_sheets(source))
    if not sheets:
        raise source.refusal("no sheet has a number or a date; if it has formulas, open and save it first")
    return [_as_text(source, rows, "a workbook", name if sheets[1:] else None) for name, rows in sheets]


def _as_text(source: TapeSource, rows: Sequence[Sequence[Any]], origin: str, sheet: str | None = None) -> TapeSource:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell_text, row) for row in rows)
    copy = TemporaryCopy([text.getvalue().encode(errors="replace")])
    name, trail = (f"{source.name}/{sheet}", (*source.trail, sheet)) if sheet else (source.name, source.trail)
    converted = TapeSource(copy.path, name, copy=copy, trail=trail)
    converted.origin = origin
    converted.workbook = source if sheet else None
    return converted


def cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" * (text[-4:-3] == "." and "e" not in text)  # 1.234 could be taken for a thousand and more
    if isinstance(cell, timedelta):
        cell = (datetime.min + cell % timedelta(days=1)).time()
    if isinstance(cell, date | time):
        return cell.isoformat()
    return "" if cell is None else re.sub(r"[\r\n]+", " ", str(cell))


def _tapes_among(names: list[str], holder: str) -> list[str]:
    files = [name for name in names if not _NO_TAPE.search(name)]
    tables = [name for name in files if ENDINGS.sub("", name) != name]
    tapes = [name for name in tables if not name.lower().endswith(".txt")] or tables or files
    if not tapes:
        raise InputError(f"{holder} holds no tape.")
    return sorted(tapes)


def _copy_of_pipe(path: Path) -> TemporaryCopy:
    if str(path) == "-" and sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input.")
    with ExitStack() as stack:
        pipe = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        return TemporaryCopy(iter(lambda: pipe.read(1 << 20), b""))
