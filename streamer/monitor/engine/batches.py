"""This module hands a batch of bars to the compiled driver, and runs the Python that kernels ask for on the way."""

import ctypes
import logging
from collections import Counter, defaultdict
from collections.abc import Generator, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.kernels.addresses import address_of, size_of
from filters.kernels.records import Table, item_of
from filters.threads import cores, side_by_side
from filters.types import Integers
from streamer.monitor.engine.driver import RESULT, Work, drive
from streamer.monitor.engine.plan import CompileError
from streamer.monitor.engine.results import Results
from streamer.monitor.engine.series import Handles, Series
from streamer.monitor.engine.step import BUFFER_IS_FULL, DROP_REASONS, STAGE_FAILED, Step
from streamer.schema.records import Alert
from streamer.schema.rows import SeriesName

_BARS_WORTH_A_THREAD = 512
_BUFFERED_STEPS = 32
_Callback = ctypes.CFUNCTYPE(None)

log = logging.getLogger(__name__)


class Engine:
    """The engine processes batches of `BAR` records. If a stage raises, it restarts for that one series only."""

    def __init__(self, series: Mapping[int, Series], handles: Handles, row_type: np.dtype[Any]) -> None:
        self.series = series
        self.handles = handles
        self._row_type = row_type
        self.dropped: Counter[str] = Counter()  # by reason
        self.kept_detectors = 0  # the results have room for so many detectors' strengths

    def take(self, bars: NDArray[Any], names: Sequence[SeriesName], *, in_order: bool, with_steps: bool) -> Results:
        """Unless the bars must be taken `in_order`, each series takes all of its own at once, and cores share them."""
        bars = np.ascontiguousarray(bars)
        self.handles.plans.cover(bars["time"])
        rows, has_rows = np.empty(len(bars), self._row_type), np.zeros(len(bars), np.bool_)
        steps = np.empty(len(bars) * with_steps, RESULT)
        shares = [np.arange(len(bars))] if in_order or len(bars) == 1 else self._shares(bars["symbol"])
        tables = bars.ctypes.data, rows.ctypes.data, rows.itemsize, has_rows.ctypes.data, steps.ctypes.data * with_steps
        room = self.kept_detectors
        strengths = np.zeros(len(bars) if room else 0, _strengths_type(room))
        workers = [_Worker(self, order, (*tables, strengths.ctypes.data, room)) for order in shares]
        side_by_side([worker.run for worker in workers])
        alerts: dict[int, list[Alert]] = {}
        for worker in workers:
            self.dropped.update(worker.dropped)
            alerts |= worker.alerts
        alerts = dict(sorted(alerts.items()))
        return Results(self.series, names, bars, rows, has_rows, steps, alerts, strengths, self.handles.plans.by_number)

    def _shares(self, handles: Integers) -> list[Integers]:
        order = handles.argsort(kind="stable")
        threads = len(handles) // _BARS_WORTH_A_THREAD
        if threads < 2 or not all(plan.setup.settings.suits_threads for plan in self.handles.plans.by_number):
            return [order]
        threads = min(threads, cores())
        ordered = handles[order]
        cuts = np.searchsorted(ordered, ordered[len(order) * np.arange(1, threads) // threads])
        return [share for share in np.split(order, cuts) if len(share)]


@cache
def _strengths_type(detectors: int) -> np.dtype[Any]:
    return np.dtype([("plan", "<i8"), ("strengths", "<f8", (detectors, 2))])


class _Worker:
    """A worker runs one thread's share of a batch, and collects its alerts."""

    def __init__(self, engine: Engine, order: Integers, tables: tuple[int, ...]) -> None:
        self._series = engine.series
        self._order = order
        self._buffer = np.empty(min(_BUFFERED_STEPS, len(order) + 1) * size_of(Step), np.uint8)
        buffer = Table(self._buffer.ctypes.data, len(self._buffer) // size_of(Step))
        self._work = Work(Table(order.ctypes.data, len(order)), *tables, buffer)
        self._work.blank_step.handles = engine.handles.address
        self._interruption: BaseException | None = None
        self.alerts: defaultdict[int, list[Alert]] = defaultdict(list)  # by the position of their bar
        self.dropped: Counter[str] = Counter()

    def run(self) -> None:
        next(answers := self._answers())
        callback = _Callback(partial(next, answers))
        self._work.blank_step.callback = ctypes.cast(callback, ctypes.c_void_p).value or 0
        drive(address_of(self._work))
        answers.close()
        if self._interruption:
            raise self._interruption
        self._put_into_words()
        for reason, count in zip(DROP_REASONS, self._work.dropped, strict=True):
            if reason and count:
                self.dropped[reason] += count

    def _answers(self) -> Generator[None, None, None]:
        """Answer one request of the driver each time that the generator is resumed.

        A C callback swallows exceptions. This is a generator so that it resumes inside its `try`, since Python raises
        a Ctrl-C that came during compiled code at the very first instruction.
        """
        while True:
            try:
                yield
                self._answer(self._work.step)
            except GeneratorExit:
                return
            except BaseException as interruption:
                self._interruption = self._interruption or interruption
                self._work.must_stop = True

    def _answer(self, step: Step) -> None:
        if self._work.must_stop:
            return
        if self._work.buffered:  # a stage may be about to end an alert that has not been put into words yet
            self._put_into_words()
        series = self._series[step.bar.symbol]
        if step.request == STAGE_FAILED:
            self._restart(series, step)
        elif step.request != BUFFER_IS_FULL:
            stage = series.plan.stages[step.stage]
            try:
                if alerts := stage.assist(series, step):
                    self.alerts[step.position] += alerts
            except CompileError:  # it would be tried again for every bar
                raise
            except Exception:
                log.exception("The %s of %r raised an exception.", stage.name, series.title)
                return
        step.request = 0

    def _restart(self, series: Series, step: Step) -> None:
        failed, *later = series.plan.stages[step.stage :]
        log.error("The %s of %r failed, and starts afresh.", failed.name, series.title)
        self.dropped["model_failed"] += 1
        stages = [failed, *(stage for stage in later if stage.learns_from_returns)]
        self.alerts[step.position] += series.restart(stages, step, f"its {failed.name} failed and starts afresh")

    def _put_into_words(self) -> None:
        count, self._work.buffered = self._work.buffered, 0
        for index in range(count):
            step = item_of(self._work.buffer, index, Step)
            series = self._series[step.bar.symbol]
            for stage in series.plan.wording:
                try:
                    self.dropped.update(stage.add_words(series, step, self.alerts[step.position]) or ())
                except Exception:  # the other series' alerts must still go out
                    log.exception("A notice about %r could not be made.", series.title)
                    self.dropped["model_failed"] += 1
