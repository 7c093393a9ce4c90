"""This module finds the table inside a JSON document, as an API returns one."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from streamer.files.tapes.base.options import MAX_DOCUMENT_BYTES
from streamer.files.tapes.base.sources import TapeSource
from streamer.files.tapes.layout.column_names import role_of
from streamer.files.tapes.values.spellings import spelling

_COLUMN_LISTS = ("columns", "column_names", "fields", "headers", "header", "cols", "keys", "labels")
_DEEPEST = 12
_NUMBERING = re.compile(r"\d+[a-z]?\. ")  # as in "4. close"
_ROW_ON_A_LINE = re.compile(rb"[\[{].*[\]}],?\s*")


class _Found(NamedTuple):
    """These rows were found in a document. A column's name is the path of keys to it, or its position in an array."""

    key: str  # under which it was found
    symbol: str  # that an object around it names
    columns: dict[tuple[str, ...], list[Any]]

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values())))


def read_document(source: TapeSource, encoding: str | None) -> list[list[Any]] | None:
    """Return the header, if there is one, and the rows; or None if the source is not one JSON document."""
    start = source.start(1 << 16)
    encoding = encoding or source.encoding
    try:
        if not re.match(r"\ufeff?\s*[\[{]", start.decode(encoding, "ignore")) or _has_a_row_to_a_line(start):
            return None
        text = source.start(MAX_DOCUMENT_BYTES + 1)
        if len(text) > MAX_DOCUMENT_BYTES:
            raise source.refusal(f"a JSON document is limited to {MAX_DOCUMENT_BYTES >> 20} MB; use JSON Lines or CSV")
        document = json.loads(text.decode(encoding, "replace").lstrip("\ufeff"))
    except (json.JSONDecodeError, RecursionError, LookupError):
        return None
    found = [each for each in _tables(document, "", "", 0) if each.columns]
    if not (found := [each for each in found if _has_figures(each)]):
        if b"\n" not in text.strip() and isinstance(document, list | dict) and any(map(_is_figure, _cells(document))):
            return None  # JSON Lines, with one line
        raise source.refusal(f"it holds no rows of prices, only {json.dumps(document, ensure_ascii=False)[:160]}")
    return _rows(_chosen(found))


def _has_a_row_to_a_line(start: bytes) -> bool:
    """Return whether it is JSON Lines, perhaps in brackets. Those are read as a stream, at any size."""
    lines = re.split(rb"\s*\n", start.removeprefix(b"\xef\xbb\xbf").strip(), maxsplit=3)[:3]
    return len(lines) > 2 and lines[0].strip() != b"{" and all(_ROW_ON_A_LINE.fullmatch(x.strip()) for x in lines[1:])


def _tables(node: Any, key: str, symbol: str, depth: int) -> Iterator[_Found]:
    if depth > _DEEPEST or not isinstance(node, dict | list) or not node:
        return
    if isinstance(node, list):
        if all(isinstance(row, list) and _is_flat(row) for row in node):
            yield _Found(key, symbol, _columns([{(str(at),): cell for at, cell in enumerate(row)} for row in node]))
        elif len(node) > 1 and all(isinstance(row, dict | None) for row in node):
            yield _Found(key, symbol, _columns([_record(row or {}) for row in node]))
        for each in node:
            if isinstance(each, dict | list) and not _is_flat(_cells(each)):
                yield from _tables(each, key, symbol, depth + 1)
        return
    symbol = _symbol_in(node) or symbol
    if _is_keyed_by_time(node):
        records = [_record(row if isinstance(row, dict) else {"value": row}) for row in node.values()]
        yield _Found(key, symbol, {("time",): list(node)} | _columns(records))
        return
    yield _Found(key, symbol, _parallel(node))
    for name, inner in node.items():
        for found in _tables(inner, name, symbol, depth + 1):
            yield _with_names(found, node) if isinstance(inner, list) else found


def _parallel(node: dict[str, Any]) -> dict[tuple[str, ...], list[Any]]:
    """Return the arrays that stand side by side, with the times in this object and the others in it or below."""
    if len(node) > 1 and all(isinstance(inner, dict) and _is_flat(inner.values()) for inner in node.values()):
        index = list(next(iter(node.values())))
        if len(index) > 1 and all(list(inner) == index for inner in node.values()) and re.search(r"\d", index[0]):
            times = {("time",): index} if _is_keyed_by_time(dict.fromkeys(index)) else {}
            return times | {(name,): list(inner.values()) for name, inner in node.items()}
    own = [len(inner) for inner in node.values() if isinstance(inner, list) and _is_flat(inner)]
    arrays = {path: cells for path, cells in _arrays(node, ()) if own and len(cells) == max(own) > 1}
    return arrays if len(arrays) > 1 else {}


def _arrays(node: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[Any]]]:
    if isinstance(node, list) and _is_flat(node):
        yield path, node
    elif isinstance(node, list) and len(node) == 1 and len(path) < _DEEPEST:
        yield from _arrays(node[0], path) if isinstance(node[0], dict) else ()
    elif isinstance(node, dict) and len(path) < _DEEPEST:
        for name, inner in node.items():
            yield from _arrays(inner, (*path, name))


def _with_names(found: _Found, around: dict[str, Any]) -> _Found:
    """Give rows that are arrays their columns' names, and their times, if those are in lists beside them."""
    if not all(path[0].isdigit() for path in found.columns):
        return found
    columns = found.columns
    for names in (around.get(key) for key in _COLUMN_LISTS):
        if isinstance(names, list) and len(names) == len(columns):
            texts = [str(name.get("name") if isinstance(name, dict) else name) for name in names]
            columns = {(text,): cells for text, cells in zip(texts, columns.values(), strict=True)}
            if isinstance(index := around.get("index"), list) and len(index) == found.length:
                columns = {("",): index} | columns
            break
    return found._replace(columns=columns)


def _chosen(found: list[_Found]) -> list[_Found]:
    """Return the largest table, with those like it that belong to other symbols."""
    wanted = [each for each in found if role_of(each.key.removesuffix("s")) != "other" or each.key == "trades"] or found
    largest = max(wanted, key=lambda each: each.length * len(each.columns))
    alike = [each for each in wanted if each.columns.keys() == largest.columns.keys()]
    if len({each.symbol for each in alike}) == len(alike) or len({each.key for each in alike}) == 1:
        return alike
    return [each._replace(symbol=each.key) for each in alike]


def _rows(tables: list[_Found]) -> list[list[Any]]:
    paths = list(tables[0].columns)
    names = [_NUMBERING.sub("", path[-1]) for path in paths]
    header = [
        " ".join([*path[-2:-1], name]) if names.count(name) > 1 else name
        for path, name in zip(paths, names, strict=True)
    ]
    named = len({table.symbol for table in tables}) > 1
    rows = [
        [table.symbol] * named + list(row)
        for table in tables
        for row in zip(*(table.columns[path] for path in paths), strict=True)
    ]
    return rows if all(map(str.isdigit, header)) else [["symbol"] * named + header, *rows]


def _columns(records: list[dict[tuple[str, ...], Any]]) -> dict[tuple[str, ...], list[Any]]:
    paths = dict.fromkeys(path for record in records for path in record)
    return {path: [record.get(path) for record in records] for path in paths}


def _record(row: dict[str, Any], path: tuple[str, ...] = ()) -> dict[tuple[str, ...], Any]:
    record: dict[tuple[str, ...], Any] = {}
    for name, cell in row.items():
        if isinstance(cell, dict) and len(path) < 2:
            record |= _record(cell, (*path, name))
        elif not isinstance(cell, dict | list):
            record[*path, name] = cell
    return record


def _symbol_in(node: dict[str, Any]) -> str:
    stated = (cell for path, cell in _record(node).items() if path[-1].lower() in ("symbol", "ticker", "instrument"))
    return next((cell for cell in stated if isinstance(cell, str)), "")


def _is_keyed_by_time(node: dict[str, Any]) -> bool:
    shapes = {re.sub("[0-9]", "0", key[:80]) for key in node}
    return all(re.fullmatch("0{8,19}", shape) or ("0" in shape and spelling(shape, "dmy")) for shape in shapes)


def _has_figures(found: _Found) -> bool:
    return len(found.columns) > 1 and any(map(_is_figure, (c for cells in found.columns.values() for c in cells)))


def _is_figure(cell: Any) -> bool:
    return isinstance(cell, int | float) or (isinstance(cell, str) and cell.lstrip("-$")[:1].isdigit())


def _cells(node: dict[str, Any] | list[Any]) -> Any:
    return node.values() if isinstance(node, dict) else node


def _is_flat(cells: Any) -> bool:
    return not any(isinstance(cell, dict | list) for cell in cells)
