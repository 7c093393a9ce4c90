"""`volmon.read` reads a vendor's file of prices into a tidy frame."""

from dataclasses import replace
from typing import Any

import pandas as pd

from streamer.common.errors import warn
from streamer.files.recording import join_batches
from streamer.files.tables import time_column
from streamer.files.tapes.reading import Tapes
from streamer.market.observations import NO_ID, Batch
from volmon._calls import keeping_warnings, plain_errors
from volmon._tapes import opened

_OPTIONAL = ("open", "high", "low", "id", "volume")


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
            warn(str(skipped))
    whole = join_batches(batches or [Batch.of([])])
    columns = {
        "time": time_column(whole.time, all(batch.dated for batch in batches)).to_pandas(date_as_object=False),
        "symbol": [whole.symbols[at] for at in whole.symbol.tolist()],
        "price": whole.price,
    }
    optional = {name: column for name in _OPTIONAL if batches and (column := getattr(whole, name)) is not None}
    frame = pd.DataFrame(columns | optional)
    if "id" in frame:
        frame["id"] = frame["id"].astype("Int64").mask(frame["id"] == NO_ID)
    frame.attrs["warnings"] = warnings
    return frame
