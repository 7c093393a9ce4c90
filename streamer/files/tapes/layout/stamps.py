"""This module tells whether an intraday bar's time is its start or its end, where the tape shows that."""

import re

import numpy as np

from filters.types import Integers
from streamer.common.times import HOUR, MINUTE
from streamer.files.tapes.base.arrays import as_text
from streamer.files.tapes.base.options import Stamps
from streamer.files.tapes.base.rows import Rows
from streamer.files.tapes.layout.sample import Sample
from streamer.files.tapes.layout.table_layout import Layout

_WORDS: dict[Stamps, str] = {"start": "open|start|begin", "end": r"clos|(?<![a-z])end|end$"}
_START_HEADERS = (
    {"tickvol", "spread"},  # MetaTrader 5
    {"tick_volume", "spread"},  # its Python package
    {"unix", "date", "symbol"},  # CryptoDataDownload
)
_METATRADER_DATE = r"\d{4}\.\d\d\.\d\d"
_BINANCE_WIDTH = 12  # Binance's candles have this many columns, and no header
_BINANCE_END = 6  # the column with the time at which a candle ends
_ROUND_TIME = 30 * MINUTE
_SHORTEST_NIGHT = 4 * HOUR


def find_stamps(sample: Sample, layout: Layout, rows: Rows) -> Stamps | None:
    """Go by the time column's name, then by the vendor's layout, then by the hours of the tape's first `rows`."""
    assert layout.timing
    named = " ".join(sample.names[position].text for position in layout.timing.columns).lower()
    for stamps, words in _WORDS.items():
        if re.search(words, named):
            return stamps
    if layout.series[0].high is not None and _is_of_a_vendor_of_starts(sample, layout.timing.columns[0]):
        return "start"
    return _by_sessions(np.unique(rows["time"]))


def _is_of_a_vendor_of_starts(sample: Sample, time_column: int) -> bool:
    header = sample.table.header
    if header:
        names = {name.text.lower().strip("<>") for name in sample.names}
        is_yfinance = len(header) > 1 and header[1][0] == "Ticker"
        return is_yfinance or any(each <= names for each in _START_HEADERS)
    first = as_text(sample[time_column])[0].as_py()
    if len(sample.names) == _BINANCE_WIDTH:
        return bool(as_text(sample[_BINANCE_END])[0].as_py().endswith("999"))
    return bool(re.match(_METATRADER_DATE, first))


def _by_sessions(times: Integers) -> Stamps | None:
    """Go by sessions, which open and close at round times: 09:30 to 15:55 are starts, and 09:35 to 16:00 ends."""
    gaps = np.diff(times)
    nights = np.flatnonzero(gaps >= _SHORTEST_NIGHT)
    if len(nights) < 2 or (length := int(np.median(gaps))) >= _ROUND_TIME:
        return None
    opens, closes = times[nights + 1], times[nights]
    leads: dict[Stamps, int] = {"start": length, "end": 0}
    for stamps, lead in leads.items():
        if np.mean(((opens + lead - length) % _ROUND_TIME == 0) & ((closes + lead) % _ROUND_TIME == 0)) > 0.5:
            return stamps
    return None
