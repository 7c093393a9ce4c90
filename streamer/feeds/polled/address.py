"""Any tape or JSON document at an HTTP address."""

import asyncio
import csv
import io
import re
from codecs import BOM_UTF8
from datetime import date
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

import msgspec

from streamer.common.errors import InputError
from streamer.feeds.config import UrlConfig
from streamer.feeds.polled.feed import PolledSource, read_download
from streamer.feeds.whole_tape import Contents, layout_of
from streamer.files.tapes.options import TapeOptions
from streamer.net.paced_http import PacedClient
from streamer.net.secrets import public_url

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class Address(PolledSource):
    """A lone series is named after the last part of the address, as a file's is, unless `symbols` names it."""

    def __init__(self, config: UrlConfig, zones: TapeOptions) -> None:
        self.name, self._http = public_url(config.url), PacedClient(config.url, headers=config.headers)
        self._options, self._records = layout_of(config, zones), config.records
        last_part = PurePosixPath(unquote(urlsplit(config.url).path)).name
        self._file_name = re.sub(r"[^\w.^=-]", "_", last_part)[-100:].lstrip(".-") or "prices"

    async def download(self, since: date) -> Contents:
        return await asyncio.to_thread(self._read, await self._http.get())

    async def close(self) -> None:
        await self._http.close()

    def _read(self, body: bytes) -> Contents:
        try:
            document = msgspec.json.decode(body.removeprefix(BOM_UTF8))
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):  # CSV, JSON Lines or another tape
            return read_download(body, self._file_name, self._options, self.name)
        if not (rows := _rows_in(_at(document, self._records))):
            raise InputError(f"The answer of {self.name} has no list of prices: say where that is with `records`.")
        return read_download(_as_csv(rows), f"{PurePosixPath(self._file_name).stem}.csv", self._options, self.name)


def _at(value: Any, path: str) -> Any:
    for step in filter(None, path.split(".")):
        if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            value = value.get(step) if isinstance(value, dict) else None
    return value


def _rows_in(value: Any) -> list[Any]:
    """The longest list of rows in a document. An object whose keys are dates is such a list too.

    >>> _rows_in({"base": "EUR", "rates": {"2024-01-02": {"USD": 1.1}, "2024-01-03": 1.2}})
    [{'date': '2024-01-02', 'USD': 1.1}, {'date': '2024-01-03', 'price': 1.2}]
    """
    if isinstance(value, list):
        return value if all(isinstance(row, dict) for row in value) or all(isinstance(r, list) for r in value) else []
    if not isinstance(value, dict):
        return []
    if all(map(_DATE.match, value)):
        return [{"date": day} | (row if isinstance(row, dict) else {"price": row}) for day, row in value.items()]
    return max(map(_rows_in, value.values()), key=len)


def _as_csv(rows: list[Any]) -> bytes:
    text = io.StringIO()
    if isinstance(rows[0], dict):
        writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
    else:
        csv.writer(text).writerows(rows)
    return text.getvalue().encode()
