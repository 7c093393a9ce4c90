"""The interface of a stage, and the pipeline that takes batches of bars through a list of them."""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import msgspec

from streamer.monitor.series import Series, Step, SymbolStatus
from streamer.schema.codec import decode_state, encode_state
from streamer.schema.records import Alert

Held = TypeVar("Held")

REMOVED = "it is no longer monitored"

log = logging.getLogger(__name__)


class _States(dict[Series, Held]):
    def __init__(self, start: Callable[[Series], Held]) -> None:
        self._start = start

    def __missing__(self, series: Series) -> Held:
        state = self[series] = self._start(series)
        return state


class Stage(ABC, Generic[Held]):
    """One job that is done for every bar. One instance serves all series, and `Held` is what it keeps for each.

    A stage that keeps an instance of its `schema` needs only `advance`. One that keeps other objects also says how to
    `start`, `save` and `restore` them.
    """

    name: ClassVar[str]  # its key in stored state
    schema: ClassVar[type[Any]]  # a msgspec.Struct from `streamer.schema`
    # If so, its state is rewound after a bad print, and dropped when the bar size changes or an earlier stage fails.
    learns_from_returns: ClassVar[bool] = True

    def __init__(self, pipeline: "Pipeline") -> None:
        self.pipeline = pipeline
        self.states = _States(self.start)  # looking up a series that has no state starts one

    def process(self, steps: Sequence[Step]) -> None:
        """Take a batch, in which no series comes twice. An override must also report each failure by itself."""
        for step in steps:
            try:
                self.advance(step)
            except Exception:
                self.pipeline.fail(self, step)

    @abstractmethod
    def advance(self, step: Step) -> None:
        """Take one bar. Every bar comes here, also one with no `move`, `estimate` or `row`."""

    def start(self, series: Series) -> Held:
        """The state of a series that has none: it is new, it was restarted, or it was saved without this stage."""
        return self.restore(series, self.schema())

    def save(self, series: Series) -> Any:
        """An instance of `schema`. It is encoded at once, so it need not be a copy."""
        return self.states[series]

    def is_blank(self, state: Held) -> bool:
        """Whether it is as it started, and so need not be saved."""
        return False

    def restore(self, series: Series, saved: Any) -> Held:
        """The state that goes on exactly from an instance of `schema`."""
        state: Held = saved
        return state

    def snapshot(self, step: Step) -> Any:
        """What `rewind` will be given if this step, which the stage has not yet taken, proves to be a bad print."""
        return self.save(step.series)

    def rewind(self, step: Step, snapshot: Any) -> None:
        """Undo a bad print, before taking the step that showed it to be one."""
        self.states[step.series] = self.restore(step.series, snapshot)

    def stop(self, series: Series, time: int, dated: bool, reason: str) -> list[Alert]:
        """The series' state is about to be dropped: end its open alerts."""
        return []

    def hand_over(self, old: Series, new: Series) -> None:
        """`new` has learnt the rewritten history of `old`: move the open alerts to it. `stop` ends any that stay."""
        return

    def correct_price(self, series: Series, price: float) -> None:
        """The close of the series' last bar is now said to have been `price`."""
        return

    def describe(self, series: Series, status: SymbolStatus, now: int | None) -> None:
        """Fill in this stage's part of the status of a series that has a state."""
        return


class Pipeline:
    """Runs the stages in order. A stage that raises for one series restarts for that series, and for no other."""

    def __init__(self, stages: Sequence[type[Stage[Any]]]) -> None:
        self.faults: Counter[str] = Counter()  # by reason
        self._stages = [stage(self) for stage in stages]
        self._learners = [stage for stage in self._stages if stage.learns_from_returns]

    def process(self, steps: Sequence[Step]) -> None:
        for stage in self._stages:
            try:
                stage.process(steps)
            except Exception:  # the stage did not say whose failure it was, so none of its states can be trusted
                for step in steps:
                    self.fail(stage, step)
        for step in steps:
            if step.row is not None:
                step.series.row = step.row

    def fail(self, failed: Stage[Any], step: Step) -> None:
        """Log the exception that is being handled, and restart the stage and those that build on it."""
        log.exception("The %s of %r failed, and starts afresh.", failed.name, step.series.title)
        self.faults["model_failed"] += 1
        later = [stage for stage in self._stages[self._stages.index(failed) + 1 :] if stage.learns_from_returns]
        self.restart(step, f"its {failed.name} failed and starts afresh", [failed, *later])

    def restart(self, step: Step, reason: str, stages: Sequence[Stage[Any]] | None = None) -> None:
        """Drop the series' state in `stages`: by default, in all that learn from returns."""
        step.restarted = True
        step.alerts += self._stop(stages or self._learners, step.series, step.bar.time, step.bar.dated, reason)

    def snapshot(self, step: Step) -> None:
        """Keep a copy of each state from before a suspect price."""
        for stage in self._learners:
            try:
                step.series.snapshots |= decode_state(encode_state({stage.name: stage.snapshot(step)}))
            except Exception:
                self.fail(stage, step)

    def rewind(self, step: Step) -> None:
        """Go back to the copies, because the suspect price was a bad print."""
        for stage in self._learners:
            if (snapshot := step.series.snapshots.pop(stage.name, None)) is not None:
                try:
                    stage.rewind(step, msgspec.convert(snapshot, stage.schema))
                except Exception:
                    self.fail(stage, step)

    def remove(self, series: Series, time: int, dated: bool, reason: str = REMOVED) -> list[Alert]:
        """Forget a series, and end its open alerts."""
        return list(self._stop(self._stages, series, time, dated, reason))

    def forget(self, series: Series) -> None:
        """Drop the series' states, with no notice."""
        for stage in self._stages:
            stage.states.pop(series, None)

    def hand_over(self, old: Series, new: Series) -> None:
        for stage in self._stages:
            if old in stage.states:
                stage.hand_over(old, new)

    def correct_price(self, series: Series, price: float) -> None:
        for stage in self._stages:
            if series in stage.states:
                stage.correct_price(series, price)

    def describe(self, series: Series, status: SymbolStatus, now: int | None) -> None:
        for stage in self._stages:
            if series in stage.states:
                stage.describe(series, status, now)

    def save(self, series: Series) -> dict[str, Any]:
        held = (stage for stage in self._stages if series in stage.states)
        return {stage.name: stage.save(series) for stage in held if not stage.is_blank(stage.states[series])}

    def restore(self, series: Series, saved: dict[str, Any]) -> None:
        for stage in self._stages:
            if stage.name in saved:
                stage.states[series] = stage.restore(series, msgspec.convert(saved[stage.name], stage.schema))

    def _stop(
        self, stages: Sequence[Stage[Any]], series: Series, time: int, dated: bool, reason: str
    ) -> tuple[Alert, ...]:
        alerts: list[Alert] = []
        for stage in stages:
            if series in stage.states:
                try:
                    alerts += stage.stop(series, time, dated, reason)
                except Exception:
                    log.exception("The %s of %r could not end its alerts.", stage.name, series.title)
                del stage.states[series]
            series.snapshots.pop(stage.name, None)
        return tuple(alerts)
