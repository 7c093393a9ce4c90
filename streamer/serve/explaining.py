"""`volmon why` can explain a past moment from a daemon's state folder, by its charts' bars and its alert log."""

import contextlib
from pathlib import Path

from filters.suggestions import suggestion
from streamer.common.errors import InputError
from streamer.daemon.storage.alert_log import AlertLog
from streamer.research.why.explanation import Explanation
from streamer.web.explaining import explain_bar
from streamer.web.memory import PageMemory


def explain_from_state(folder: Path, series: str, at: int) -> Explanation:
    page = PageMemory()
    page.load(folder)
    if not len(bars := page.charts.bars(series)):
        known = list(page.charts.buffers)
        advice = suggestion(series, known, known[0]) if known else "a daemon keeps them while it serves its page"
        raise InputError(f"There are no bars of {series!r} in {folder}: {advice}")
    with contextlib.closing(AlertLog(folder, owner=False)) as stored:
        return explain_bar(bars, series, at, stored)
