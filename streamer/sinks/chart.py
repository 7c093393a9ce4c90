"""A chat message has a small chart of the prices. It is one line, which is not worth a plotting library."""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from streamer.common.times import iso_time
from streamer.schema.records import Alert
from streamer.sinks.base import Prices

_WIDTH, _HEIGHT, _MARGIN = 600, 240, 16
_FINE = 3  # it is drawn this many times larger and then averaged, which smooths the line
_FEWEST_BARS, _MOST_BARS = 5, 120
_PAPER, _CALM, _MOVE = (255, 255, 255), (90, 104, 122), (204, 51, 41)


def price_chart(prices: Prices, alert: Alert) -> bytes | None:
    """Draw a PNG with the alert's move in red. Return None if there is no move, or too few prices are known."""
    times, values = prices
    if alert.kind != "volatility" or alert.has_ended or len(times) < _FEWEST_BARS:
        return None
    if alert.price and (time := iso_time(alert.time)) > times[-1]:  # it was raised inside a bar
        times, values = np.append(times, time), np.append(values, alert.price)
    times, values = times[-_MOST_BARS:], values[-_MOST_BARS:]
    if not np.isfinite(values).all() or not np.ptp(values):
        return None
    width, height, margin = _WIDTH * _FINE, _HEIGHT * _FINE, _MARGIN * _FINE
    places = np.linspace(margin, width - margin, len(values))
    columns = np.arange(margin, width - margin + 1)
    heights = np.interp(
        columns, places, height - margin - (values - values.min()) / np.ptp(values) * (height - 2 * margin)
    )
    near = np.lib.stride_tricks.sliding_window_view(np.pad(heights, _FINE, "edge"), 2 * _FINE + 1)
    rows = np.arange(height)[:, None]
    line = np.zeros((height, width), np.bool_)
    line[:, columns] = (rows >= near.min(axis=1) - _FINE) & (rows <= near.max(axis=1) + _FINE)
    cover = line.reshape(_HEIGHT, _FINE, _WIDTH, _FINE).mean(axis=(1, 3))[..., None]
    start = places[min(int(np.searchsorted(times, iso_time(alert.since or alert.time))), len(times) - 2)]
    ink = np.where(np.arange(_WIDTH)[:, None] * _FINE >= start, _MOVE, _CALM)
    return _png((cover * ink + (1 - cover) * _PAPER).astype(np.uint8))


def _png(pixels: NDArray[np.uint8]) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header = struct.pack(">IIBBBBB", _WIDTH, _HEIGHT, 8, 2, 0, 0, 0)  # 8-bit RGB
    lines = b"".join(b"\0" + row.tobytes() for row in pixels)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(lines)) + chunk(b"IEND", b"")
