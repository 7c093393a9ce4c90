"""The page remembers recent bars and notices. With a state folder, they outlast a restart."""

import logging
from collections import deque
from pathlib import Path

from streamer.common.drafts import draft_of
from streamer.monitor.settings.budget import DEFAULT_BUDGET
from streamer.schema.codec import decode_state, write_large_state
from streamer.schema.daemon import PAGE_FILE, PageState
from streamer.schema.formats import PAGE_STATE
from streamer.schema.records import Alert, Output
from streamer.schema.rows import Rows
from streamer.web.chart_bars import BAR, ChartBars

MOST_NOTICES = 2_000

log = logging.getLogger(__name__)


class PageMemory:
    """This keeps the recent bars and notices that the page shows."""

    def __init__(self) -> None:
        self.charts = ChartBars()
        self.notices: deque[Alert] = deque(maxlen=MOST_NOTICES)  # oldest first

    def take(self, output: Output) -> None:
        if output.rows:
            self.charts.add(Rows.of(output.rows))
        for alert in output.alerts:
            self.charts.follow(alert.series)
        self.notices += output.alerts
        self.notices += (event for event in output.events if event.budget == DEFAULT_BUDGET)

    def save(self) -> PageState:
        """Another thread may write it. The charts are not copied: each is whole whenever that thread reads it."""
        return PageState(PAGE_STATE.version, self.charts.buffers.copy(), list(self.notices))

    def load(self, folder: Path) -> None:
        """A file that cannot be used costs only the charts, so it is logged and ignored."""
        path = folder / PAGE_FILE
        try:
            saved = PAGE_STATE.read(decode_state(path.read_bytes()), PageState)
            if any(len(trail) % BAR.itemsize for trail in saved.trails.values()):
                raise ValueError("it is in another format")
        except FileNotFoundError:
            return
        except (OSError, ValueError) as error:
            log.warning("The page's charts start empty, since %s cannot be used: %s.", path, error)
            return
        self.charts.buffers.update(saved.trails)
        self.notices += saved.notices


def write(state: PageState, folder: Path) -> None:
    with draft_of(folder / PAGE_FILE, sole_writer=True) as draft, draft.open("wb") as file:
        write_large_state(file, {"version": state.version, "notices": state.notices}, "trails", state.trails)
