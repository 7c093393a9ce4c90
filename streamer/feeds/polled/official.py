"""FRED, of the St. Louis Fed, and the ECB publish daily figures. Neither needs a key."""

import asyncio
from abc import abstractmethod
from datetime import date, datetime, time
from typing import ClassVar
from urllib.parse import quote

from streamer.common.times import time_zone
from streamer.feeds.config import ClosesConfig
from streamer.feeds.history.source import UnknownSymbolError
from streamer.feeds.polled.feed import ClosesSource, read_download
from streamer.feeds.polled.whole_tape import Contents
from streamer.files.tapes.base.options import NO_COLUMN, TapeOptions
from streamer.net.paced_http import FetchError, PacedClient, Query

_REQUEST_INTERVAL = 0.5  # seconds; FRED allows 120 requests a minute, and the ECB states no limit


class _CsvSource(ClosesSource):
    http: PacedClient
    address: ClassVar[str]
    columns: ClassVar[tuple[str, str]]  # of the date and of the value

    def __init__(self, config: ClosesConfig) -> None:
        super().__init__(config)
        self.http = PacedClient(config.url or self.address, _REQUEST_INTERVAL)

    @abstractmethod
    def request(self, symbol: str, since: date) -> tuple[str, Query]: ...

    async def closes(self, symbol: str, since: date) -> Contents:
        try:
            body = await self.http.get(*self.request(symbol, since))
        except FetchError as error:
            raise UnknownSymbolError(str(error)) if error.status in (400, 404) else error from None
        if len(body.split()) < 2:
            raise UnknownSymbolError(f"it has none since {since}")
        day, value = self.columns
        layout = TapeOptions(symbols=(symbol,), time_columns=(day,), price_columns=(value,), symbol_column=NO_COLUMN)
        contents = await asyncio.to_thread(read_download, body, "closes.csv", layout, self.name)
        contents.skipped = []  # a holiday is a row with no value
        return contents


class Fred(_CsvSource):
    """This uses the download behind each of FRED's charts. Every series has its own time of release."""

    address = "https://fred.stlouisfed.org"
    columns = "1", "2"

    def request(self, symbol: str, since: date) -> tuple[str, Query]:
        return "/graph/fredgraph.csv", {"id": symbol, "cosd": since.isoformat()}


class Ecb(_CsvSource):
    """This gives the price of a euro in a currency, which is published at about 16:00 in Frankfurt."""

    address = "https://data-api.ecb.europa.eu"
    columns = "TIME_PERIOD", "OBS_VALUE"

    def request(self, symbol: str, since: date) -> tuple[str, Query]:
        query = {"format": "csvdata", "detail": "dataonly", "startPeriod": since.isoformat()}
        return f"/service/data/EXR/D.{quote(symbol, safe='')}.EUR.SP00.A", query

    def next_close(self) -> float:
        frankfurt = time_zone("Europe/Berlin")
        return datetime.combine(datetime.now(frankfurt), time(16, 15), frankfurt).timestamp()
