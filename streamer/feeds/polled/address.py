"""A feed of the type `url` downloads any tape at an HTTP address."""

import asyncio
import re
from datetime import date
from pathlib import PurePosixPath
from urllib.parse import unquote, urlsplit

from streamer.common.errors import InputError
from streamer.feeds.config import UrlConfig
from streamer.feeds.polled.feed import PolledSource, read_download
from streamer.feeds.polled.whole_tape import Contents, layout_of
from streamer.files.tapes.base.options import TapeOptions
from streamer.net.paced_http import PacedClient
from streamer.net.secrets import public_url, scrub


class Address(PolledSource):
    """A lone series is named after the last part of the address, as a file's is, unless `symbols` names it."""

    http: PacedClient

    def __init__(self, config: UrlConfig, zones: TapeOptions) -> None:
        self.name = public_url(config.url)
        self.http = PacedClient(config.url, headers=config.headers)
        self._secrets = config.url, *config.headers.values()
        self._options = layout_of(config, zones)
        last_part = PurePosixPath(unquote(urlsplit(config.url).path)).name
        self._file_name = re.sub(r"[^\w.^=-]", "_", last_part)[-100:].lstrip(".-") or "prices"

    async def download(self, since: date) -> Contents:
        body = await self.http.get()
        try:
            return await asyncio.to_thread(read_download, body, self._file_name, self._options, self.name)
        except InputError as error:  # it may quote the answer, and that the key
            raise InputError(scrub(str(error), *self._secrets)) from None
