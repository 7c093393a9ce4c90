"""`volmon.read`."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from streamer.files.tables import time_column
from streamer.files.tapes.reading import Tapes
from streamer.market.observations import NO_ID, Batch
from volmon._calls import keeping_warnings, plain_errors
from volmon._tapes import opened

_OPTIONAL = ("open", "high", "low", "id", "volume")

log = logging.getLogger("streamer")


def read(prices: object, /, **layout: Any) -> pd.DataFrame:
    """Read any vendor's file as a tidy frame, in order of time. It takes whatever `replay` does.

    The columns are `time`, `symbol` and `price`, and then `open`, `high`, `low`, `id` and `volume` where the input
    has them. An id that is not a whole number is given as a hash. Times are in UTC, and bare dates have no zone.
    `frame.attrs["warnings"]` says which rows were skipped. The keywords are the layout's, `timezone` and `calendar`,
    and for a feed `days` and `bar`.

    >>> import volmon
    >>> volmon.read("replay_data/ecb_eur_fx.csv", symbol="USD").head(1).to_numpy().tolist()
    [[Timestamp('1999-01-04 00:00:00'), 'USD', 1.1789]]
    """
    with plain_errors(), keeping_warnings(progress=False) as warnings:
        given = opened(prices, None, layout, False, ("timezone", "calendar", "bar"))
        tapes = Tapes(given.paths, replace(given.options, with_volume=True))
        batches = [event for event in tapes if isinstance(event, Batch)]
        for skipped in tapes.skipped:
            log.warning("%s", skipped)
    times = np.concatenate([np.empty(0, np.int64), *(batch.time for batch in batches)])
    columns = {
        "time": time_column(times, all(batch.dated for batch in batches)).to_pandas(date_as_object=False),
        "symbol": [batch.symbols[at] for batch in batches for at in batch.symbol.tolist()],
        "price": _joined(batches, "price"),
    }
    present = [name for name in _OPTIONAL if any(getattr(batch, name) is not None for batch in batches)]
    frame = pd.DataFrame(columns | {name: _joined(batches, name) for name in present})
    if "id" in frame:
        frame["id"] = frame["id"].astype("Int64").mask(frame["id"] == NO_ID)
    frame.attrs["warnings"] = warnings
    return frame


def _joined(batches: list[Batch], name: str) -> Any:
    missing = NO_ID if name == "id" else np.nan
    parts = [np.full(len(each), missing) if (part := getattr(each, name)) is None else part for each in batches]
    return np.concatenate(parts or [[]])
