"""This module draws the small price chart of a chat message. One curve is not worth a plotting library."""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from streamer.common.times import iso_time
from streamer.schema.records import Alert
from streamer.sinks.base import Prices

_WIDTH, _HEIGHT, _MARGIN = 600, 240, 16
_ZOOM = 3  # it is drawn this many times larger and then averaged, which smooths the line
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
    width, height, margin = _WIDTH * _ZOOM, _HEIGHT * _ZOOM, _MARGIN * _ZOOM
    point_x = np.linspace(margin, width - margin, len(values))
    columns = np.arange(margin, width - margin + 1)
    point_y = height - margin - (values - values.min()) / np.ptp(values) * (height - 2 * margin)  # from the top
    curve_y = np.interp(columns, point_x, point_y)
    # Each column is filled over the span of its neighbours, so that a steep stretch has no holes.
    neighbour_y = np.lib.stride_tricks.sliding_window_view(np.pad(curve_y, _ZOOM, "edge"), 2 * _ZOOM + 1)
    rows = np.arange(height)[:, None]
    line = np.zeros((height, width), np.bool_)
    line[:, columns] = (rows >= neighbour_y.min(axis=1) - _ZOOM) & (rows <= neighbour_y.max(axis=1) + _ZOOM)
    cover = line.reshape(_HEIGHT, _ZOOM, _WIDTH, _ZOOM).mean(axis=(1, 3))[..., None]
    # The red begins where the move did, and covers at least the last segment.
    start = point_x[min(int(np.searchsorted(times, iso_time(alert.since or alert.time))), len(times) - 2)]
    ink = np.where(np.arange(_WIDTH)[:, None] * _ZOOM >= start, _MOVE, _CALM)
    return _png((cover * ink + (1 - cover) * _PAPER).astype(np.uint8))


def _png(pixels: NDArray[np.uint8]) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header = struct.pack(">IIBBBBB", _WIDTH, _HEIGHT, 8, 2, 0, 0, 0)  # 8-bit RGB
    lines = b"".join(b"\0" + row.tobytes() for row in pixels)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(lines)) + chunk(b"IEND", b"")
