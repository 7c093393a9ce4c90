"""From a bar to its return."""

import logging

from streamer.market.cleaner import Cleaner
from streamer.monitor.pipeline import Stage
from streamer.monitor.series import Series, Step, SymbolStatus
from streamer.schema.market import CleanerState

_SPACING_KNOWN = 20  # bars
_OTHER_BAR = "the length of a bar has changed"

log = logging.getLogger(__name__)


class CleaningStage(Stage[Cleaner]):
    """Fills in a step's `move` or `look`, and its `faults`. It tells the pipeline to restart, snapshot or rewind."""

    name = "cleaning"
    schema = CleanerState
    learns_from_returns = False

    def advance(self, step: Step) -> None:
        series, pipeline = step.series, self.pipeline
        cleaner = self.states[series]
        if step.bar.left:
            step.look = cleaner.preview(step.bar, series.forecast) if series.timeline else None
            if step.look and step.look.suspect and not series.snapshots:  # its bar may close on a bad print
                pipeline.snapshot(step)
            return
        awaited = cleaner.state.suspect is not None  # if so, the snapshots are from before the last close
        move = step.move = cleaner.clean(step.bar, series.forecast)
        if cleaner.faults:
            step.faults, cleaner.faults = tuple(cleaner.faults), []
            pipeline.faults.update(fault.reason for fault in step.faults)
        if move is None:
            if series.timeline and cleaner.timeline is not series.timeline:
                series.timeline = None
                pipeline.restart(step, _OTHER_BAR if cleaner.timeline else "its prices are now those of another series")
            return
        series.bars, series.dated = series.bars + 1, step.bar.dated
        if cleaner.timeline is not series.timeline:
            series.timeline, series.bar_length = cleaner.timeline, cleaner.state.length
            pipeline.restart(step, _OTHER_BAR)
        if series.bars == _SPACING_KNOWN and (misfit := series.settings.misfit(series.bar_length)):
            log.warning("For %r, %s.", series.title, misfit)
        if move.undoes:
            pipeline.rewind(step)
        elif series.snapshots and (move.log_return if awaited else not move.suspect):
            series.snapshots = {}
        if move.suspect and not series.snapshots:
            pipeline.snapshot(step)

    def save(self, series: Series) -> CleanerState:
        return self.states[series].state

    def restore(self, series: Series, saved: CleanerState) -> Cleaner:
        settings, guess = series.settings, series.guesses_splits()
        cleaner = Cleaner(settings.grid, series.splits(), saved, absolute=settings.absolute, guess_splits=guess)
        if series.bars:
            series.timeline, series.bar_length = cleaner.timeline, saved.length
        return cleaner

    def correct_price(self, series: Series, price: float) -> None:
        state = self.states[series].state
        if price != state.price:
            state.price, state.log_price, state.suspect = price, self.states[series].level(price), None

    def describe(self, series: Series, status: SymbolStatus, now: int | None) -> None:
        cleaner = self.states[series]
        status.bar_length = cleaner.state.length or status.bar_length
        if series.timeline and now is not None:
            status.closed = not series.timeline.is_open(now)
            if not status.closed and status.last_time is not None:
                status.stale = cleaner.is_overdue(status.last_time, now)
