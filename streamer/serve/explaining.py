"""The explanation of a past moment from a daemon's state folder: its charts' bars and its history of alerts."""

import contextlib
from pathlib import Path

from filters.suggestions import suggestion
from streamer.common.errors import InputError
from streamer.daemon.storage.alert_history import AlertHistory
from streamer.research.why.explanation import Explanation
from streamer.web.explaining import explain_bar
from streamer.web.history import PageHistory


def explain_from_state(folder: Path, series: str, at: int) -> Explanation:
    page = PageHistory()
    page.load(folder)
    if not len(bars := page.charts.bars(series)):
        known = list(page.charts.packed)
        advice = suggestion(series, known, known[0]) if known else "a daemon keeps them while it serves its page"
        raise InputError(f"There are no bars of {series!r} in {folder}: {advice}")
    with contextlib.closing(AlertHistory(folder, owner=False)) as history:
        return explain_bar(bars, series, at, history)
