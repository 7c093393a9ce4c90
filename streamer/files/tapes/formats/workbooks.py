"""This module reads the sheets of a workbook (.xlsx, .xlsb, .xls or .ods), as rows of plain values."""

import re
import zipfile
from collections.abc import Iterator
from datetime import date
from typing import Any

from streamer.files.tapes.base.options import MAX_PACKING_RATIO, MAX_SHEET_BYTES, MAX_SHEET_CELLS
from streamer.files.tapes.base.sources import RATIO_APPLIES_FROM, TapeSource
from streamer.files.tapes.values.numbers import is_number

OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_FILLED_ROW = re.compile(rb'<(?:\w+:)?c r="[A-Z]+(\d{5,})"[^>/]*>')
_FILLED_COLUMN = re.compile(rb'<(?:\w+:)?c r="([A-Z]{2,3})\d+"[^>/]*>')


def is_workbook(members: list[str]) -> bool:
    """Return whether these are the names in a workbook's zip archive."""
    return "[Content_Types].xml" in members or "mimetype" in members


def read_sheets(source: TapeSource) -> Iterator[tuple[str, list[list[Any]]]]:
    """Yield the name and rows of each visible sheet that has a number or a date. Rows keep the sheet's numbering."""
    import python_calamine as calamine

    with source.open() as (stream, _):
        if zipfile.is_zipfile(stream):
            _check_size(zipfile.ZipFile(stream), source)
        stream.seek(0)
        try:
            book = calamine.CalamineWorkbook.from_filelike(stream)
            for sheet in book.sheets_metadata:
                if (sheet.visible, sheet.typ) != (calamine.SheetVisibleEnum.Visible, calamine.SheetTypeEnum.WorkSheet):
                    continue
                cells = book.get_sheet_by_name(sheet.name)
                if cells.start and any(map(_is_figure, (cell for row in cells.iter_rows() for cell in row))):
                    yield sheet.name, [[]] * cells.start[0] + cells.to_python()
        except calamine.PasswordError:
            raise source.refusal("it is locked with a password; save a copy without one") from None
        except calamine.CalamineError as error:
            raise source.refusal(f"it cannot be read as a workbook ({str(error).rstrip('.')})") from None


def _is_figure(cell: Any) -> bool:
    return isinstance(cell, int | float | date) or (isinstance(cell, str) and is_number(cell.replace("-", "")[:10]))


def _check_size(archive: zipfile.ZipFile, source: TapeSource) -> None:
    """Refuse a huge sheet. It is held in memory as a full grid, so one stray distant cell could exhaust that."""
    if sum(each.file_size for each in archive.infolist()) > max(RATIO_APPLIES_FROM, MAX_PACKING_RATIO * source.size):
        raise source.refusal(f"it unpacks to more than the limit of {MAX_PACKING_RATIO} times its size")
    if (largest := max((each.file_size for each in archive.infolist()), default=0)) > MAX_SHEET_BYTES:
        raise source.refusal(
            f"a sheet unpacks to {largest >> 20:,} MB, over the limit of {MAX_SHEET_BYTES >> 20:,} MB; save it as CSV"
        )
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            text = archive.read(name)
            rows = max(map(int, _FILLED_ROW.findall(text)), default=0)
            letters = max(_FILLED_COLUMN.findall(text), key=lambda each: (len(each), each), default=b"Z")
            columns = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
            if rows * columns > MAX_SHEET_CELLS:
                raise source.refusal(
                    f"a sheet reaches row {rows:,} and column {letters.decode()}, over the limit of "
                    f"{MAX_SHEET_CELLS:,} cells; delete stray cells, or save it as CSV"
                )
