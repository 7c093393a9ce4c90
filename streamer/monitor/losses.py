"""A series whose prices keep coming and are mostly dropped raises an alert, so that it does not pass for calm."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from streamer.common.times import DAY, LONGEST_HOLIDAY, MINUTE, SECOND, format_time
from streamer.market.bars import BarBuilder
from streamer.market.hours import LONGEST_WEEKEND
from streamer.monitor.engine import step
from streamer.monitor.engine.roster import Roster
from streamer.monitor.engine.series import Handles, Series
from streamer.monitor.engine.statuses import StatusTable
from streamer.monitor.stages.data_alerts import LOSS, life_cycle
from streamer.schema import ticks
from streamer.schema.records import Alert

PATIENCE = MINUTE  # prices that a source sends again after a break are dropped too, but that is soon over
_LEAST_RUN = 10  # prices
_CAUSES = {
    "not_finite": "they are not numbers",
    "not_positive": "they are zero or less. If the series crosses zero, use --moves absolute",
    "duplicate": "they all have the same time",
    "late": "they are older than its latest, of {latest}. Check the source's clock and time zone. If that time is "
    "wrong, `volmon reset` forgets it",
    "impossible_time": "their times are impossible",
    "outside_hours": "they are outside the hours of its calendar. Check --calendar and --timezone",
    "filler": "they only repeat the last price, as if the market were shut. Its source may have frozen",
}


class LossWatch:
    """This reviews all series, now and then in a daemon and once at the end of a replay."""

    def __init__(self, roster: Roster, builder: BarBuilder, handles: Handles) -> None:
        self._roster = roster
        self._builder = builder
        self._handles = handles
        self._runs: dict[Series, tuple[int, int]] = {}  # when a run of drops was first seen, and its length then
        self._losing: set[Series] = set()

    def resume(self, series: Series) -> None:
        """Take over the open alert of a series that has been restored, or that replaces a rewritten one."""
        if series.shared.is_losing:
            self._losing.add(series)

    def review(self, now: int | None) -> Iterator[Alert]:
        """Yield the notices. `now` is the time by the wall clock, or None once the input has ended."""
        found = dict(self._unusable()) | dict(self._long_runs(now))
        for series, reason in found.items():
            if not series.shared.is_losing:
                series.shared.is_losing = True
                self._losing.add(series)
                cause = _CAUSES[reason].format(
                    latest=format_time(self._latest(series) // SECOND * SECOND, series.shared.dated)
                )
                message = f"{series.title} is not being monitored. Most of its prices are dropped, because {cause}."
                yield life_cycle(series, LOSS).announce(now or self._latest(series), message)
        self._losing = {series for series in self._losing if self._roster.by_handle.get(series.handle) is series}
        for series in sorted(self._losing - found.keys(), key=lambda series: series.handle):
            loss = self._builder.losses[series.handle]
            if loss["has_kept"] and not loss["run"] and not self._handles[series.handle].left_out:
                series.shared.is_losing = False
                self._losing.remove(series)
                message = f"{series.title} has usable prices again"
                yield from life_cycle(series, LOSS).end(now or self._latest(series), message)

    def _latest(self, series: Series) -> int:
        return self._builder.latest(series.handle) or self._builder.losses["newest"].item(series.handle)

    def _unusable(self) -> Iterator[tuple[Series, str]]:
        losses = self._builder.losses
        for handle in np.flatnonzero(losses["unusable"] > 0.5).tolist():
            yield self._roster.by_handle[handle], ticks.DROP_REASONS[losses["why_unusable"][handle]]

    def _long_runs(self, now: int | None) -> Iterator[tuple[Series, str]]:
        """Yield each series that has had no usable price for too long, although prices came."""
        earlier = self._runs
        self._runs = {}
        lasting = {}
        for series, reason, count, span in self._runs_of_drops():
            longest_closure = LONGEST_WEEKEND * DAY if 0 < series.bar_length < DAY else LONGEST_HOLIDAY
            is_closure = reason in ("outside_hours", "filler", "duplicate")
            if span > longest_closure + series.bar_length if is_closure else now is None:
                yield series, reason
            elif now is not None:
                since, before = self._runs[series] = earlier.get(series, (now, count))
                if count < before:
                    self._runs[series] = now, count
                elif count > before and now - since >= PATIENCE:
                    lasting[series] = reason
        if now is not None and lasting:
            latest = self._builder.latest_of(np.array([series.handle for series in lasting]))
            table = StatusTable.read(list(lasting), self._handles, latest, np.full(len(lasting), now)).table
            is_due = table["stale"] | (latest > now + PATIENCE)
            yield from compress(lasting.items(), is_due)

    def _runs_of_drops(self) -> Iterator[tuple[Series, str, int, int]]:
        """Yield each series whose last prices were all dropped, with the reason, their number and their span."""
        losses = self._builder.losses
        by_handle = self._roster.by_handle
        for handle in np.flatnonzero(losses["run"] >= _LEAST_RUN).tolist():
            loss = losses[handle]
            span = int(loss["newest"] - loss["oldest"])
            yield by_handle[handle], ticks.DROP_REASONS[loss["why"]], int(loss["run"]), span
        for handle in np.flatnonzero(self._handles.table["left_out"] >= _LEAST_RUN).tolist():
            if (series := by_handle.get(handle)) and losses["run"][handle] < _LEAST_RUN:
                record = self._handles[handle]
                span = self._latest(series) - series.shared.time
                yield series, str(step.DROP_REASONS[record.why_left_out]), record.left_out, span
