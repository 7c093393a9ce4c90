"""The library yfinance gives Yahoo Finance's daily bars, adjusted for splits and dividends."""

import logging
import math
from datetime import date
from time import time
from typing import Any
from urllib.parse import urlsplit

from streamer.common.errors import InputError
from streamer.common.tasks import SerialThread
from streamer.common.times import DAY
from streamer.feeds.config import ClosesConfig
from streamer.feeds.history.source import UnknownSymbolError
from streamer.feeds.polled.feed import ClosesSource
from streamer.feeds.polled.whole_tape import Contents
from streamer.market.observations import Batch, Tick
from streamer.net import paced_http
from streamer.net.endpoints import split_url
from streamer.net.paced_http import FetchError

try:
    import yfinance
    from curl_cffi.requests import Session
    from yfinance.exceptions import YFRateLimitError, YFTickerMissingError
except ImportError:
    raise InputError("A yahoo feed needs the library yfinance: pip install yfinance.") from None

_SETTLING = 1200  # seconds after a session's end; quotes are up to 20 minutes behind
_REQUEST_INTERVAL = 0.25  # seconds; Yahoo states no limit
_EPOCH = date(1970, 1, 1)

logging.getLogger("yfinance").setLevel(logging.CRITICAL)  # its errors are raised too, and told from here
yfinance.config.debug.hide_exceptions = False


class Yahoo(ClosesSource):
    """This leaves out the bar of a session that has not ended, which Yahoo shows like any other."""

    noise = 1e-4  # Its adjusted closes differ by about 1e-5 between requests (yfinance issues 1038 and 1057).

    def __init__(self, config: ClosesConfig) -> None:
        super().__init__(config)
        self._session = config.url and _redirecting_session(config.url)
        self._closes: dict[str, float] = {}  # when each symbol's current session will be final

    async def closes(self, symbol: str, since: date) -> Contents:
        await paced_http.pause(_REQUEST_INTERVAL)
        with SerialThread("yahoo") as thread:
            ticks = await thread.run(self._bars, symbol, since)
        return Contents([Batch.of(ticks, dated=True)])

    def next_close(self) -> float | None:
        return min((close for close in self._closes.values() if close > time()), default=None)

    def _bars(self, symbol: str, since: date) -> list[Tick]:
        try:
            ticker = yfinance.Ticker(symbol, session=self._session)
            frame = ticker.history(start=since.isoformat(), interval="1d", auto_adjust=True, actions=False)
            session = ticker.get_history_metadata()["currentTradingPeriod"]["regular"]
        except YFTickerMissingError:
            raise UnknownSymbolError("check its spelling, which is that of Yahoo's own site") from None
        except YFRateLimitError:
            raise FetchError("it asks for fewer requests (HTTP 429)", 429) from None
        except Exception as error:  # yfinance lets through whatever its HTTP client and its parsers raise
            if getattr(getattr(error, "response", None), "status_code", None) == 404:
                raise UnknownSymbolError("check its spelling, which is that of Yahoo's own site") from None
            raise FetchError(f"yfinance reported {type(error).__name__}") from None
        self._closes[symbol] = session["end"].timestamp() + _SETTLING
        unfinished = session["start"].date() if time() < self._closes[symbol] else date.max
        rows = zip(frame.index.date, *(frame[name].tolist() for name in ("Open", "High", "Low", "Close")), strict=True)
        ticks = [
            Tick(symbol, (day - _EPOCH).days * DAY, close, open=opening, high=high, low=low)
            for day, opening, high, low, close in rows
            if day < unfinished and math.isfinite(close)
        ]
        if not ticks:
            raise UnknownSymbolError(f"it has none since {since}")
        return ticks


def _redirecting_session(written: str) -> Any:
    """Return a session that sends every request to one server, since yfinance has no setting for its addresses."""
    server = split_url(written, ("https", "http"))
    session = Session(impersonate="chrome", trust_env=False)
    request = session.request

    def redirected(method: str, url: str, *arguments: Any, **options: Any) -> Any:
        moved = urlsplit(url)._replace(scheme=server.scheme, netloc=server.netloc)
        return request(method, moved.geturl(), *arguments, **options)

    session.request = redirected
    return session
