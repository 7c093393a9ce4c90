"""This module defines `Stage`. A stage is a state record, a kernel, and the Python that it needs now and then."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, TypeAlias, TypeVar

import msgspec

from detectors import Detector, Reading
from filters.kernels.records import Record
from streamer.common.rates import AlertRate
from streamer.monitor.engine.step import Step
from streamer.monitor.settings.resolved import DetectorChoice, ResolvedSettings
from streamer.schema.portfolios import ScheduledEvent
from streamer.schema.records import Alert

if TYPE_CHECKING:
    from streamer.monitor.engine.series import Series, SymbolStatus

State = TypeVar("State", bound=Record)
ClockKind: TypeAlias = Literal["intraday", "closes", "trades"]

REMOVED = "it is no longer monitored"


class Nothing(Record):
    """This record stands in for the state or the constants of a stage that has none."""

    unused: int


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial is another way to raise alerts. Where a field is None, the symbol's own setting holds."""

    detectors: tuple[str, ...] | None = None
    rate: AlertRate | None = None
    multiple: float = 1.0  # of the rate
    fired: list[int] = field(default_factory=list)  # the positions in a batch at which it would have alerted


@dataclass(frozen=True, eq=False)
class Setup:
    """A setup holds everything that decides a series' stages. Series with the same setup share them."""

    settings: ResolvedSettings
    clock: ClockKind | None  # None until the length of a bar is known
    slots: int  # of the day, on intraday bars
    guess_splits: bool | None
    events: tuple[ScheduledEvent, ...]
    trial: Trial = field(default_factory=Trial)

    @property
    def detectors(self) -> tuple[DetectorChoice | None, DetectorChoice | None]:
        """Those that count in bars, and those that look for storms."""
        return self.settings.detectors_for(self.clock == "intraday", self.trial.detectors)


class Stage(Generic[State]):
    """A stage is one job that is done for every bar. One instance serves all series with the same setup.

    Its kernel is an `entry` of (state, constants, series, step). The state is the series' own. `constants` is whatever
    the stage makes of the settings. Nothing else here is needed unless the stage keeps Python objects or has words.
    """

    name: str  # its key in stored state
    kernel: ClassVar[Any]
    state_type: ClassVar[type[Record]]  # It is read from the kernel's first argument.
    object_type: ClassVar[Any] = None  # of what it keeps in `series.objects`, if msgspec can save and restore that
    rule: ClassVar[str]  # the name of the reason to alert that is numbered after its detectors
    # If so, its state is dropped when the bar size changes or an earlier stage fails.
    learns_from_returns: ClassVar[bool] = True
    is_rewound: ClassVar[bool] = True  # after a bad print, if it learns from returns
    needs_python = False  # for most bars, or for long; a daemon then keeps the series off its event loop
    uses_scipy: ClassVar[bool] = False  # its kernel calls a function of `filters.kernels.special`
    prefetched: ClassVar[int] = 8192  # the most bytes of its state that a bar is expected to read

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if hasattr(cls, "kernel"):
            cls.state_type = next(iter(cls.kernel.py_func.__annotations__.values()))

    @classmethod
    def kernels_for(cls, setup: Setup) -> Sequence[Any]:
        """Return all the kernels that the stage will call by address, so that they can be compiled side by side."""
        return [cls.kernel]

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.constants: Record = Nothing()
        self.parts: dict[str, Any] = {}  # by name, the blank records or arrays that follow its state in memory
        self.detectors: Mapping[str, Detector] = {}  # The first parts hold their strengths, in the same order.
        self.offset = 0  # of its state in a series' block, which the plan sets
        self.configure(setup)

    def configure(self, setup: Setup) -> None:
        """Set the stage's `constants`, `parts` and `detectors`, if it has any."""

    def state(self, series: "Series") -> State:
        """Return a view of the series' state."""
        return self.state_type.from_buffer(series.block, self.offset)  # type: ignore[return-value]

    def start(self, series: "Series") -> None:
        """Finish a state that has just been made blank."""

    def assist(self, series: "Series", step: Step) -> Sequence[Alert] | None:
        """Do what the kernel asked for, which is `step.request`. An exception restarts the stage for this series."""
        raise NotImplementedError

    def add_words(self, series: "Series", step: Step, alerts: list[Alert]) -> Sequence[str] | None:
        """Add to the alerts of a step that `needs_words`, and give the reasons for any prices that were left out.

        The series may have taken later bars since, so only the step says how things stood.
        """

    def save(self, series: "Series") -> Any:
        """Return the stage's Python objects as plain data that nothing goes on to change."""
        return msgspec.to_builtins(series.objects[self.name])

    def restore(self, series: "Series", saved: Any) -> None:
        """Go on from what `save` gave, which may be None. Raise ValueError for a state that a kernel cannot trust."""
        if saved and self.object_type:
            series.objects[self.name] = msgspec.convert(saved, self.object_type)

    def adopt(self, series: "Series", saved: Mapping[str, Any]) -> None:
        """The states were loaded by name from `saved`, which is of other settings or another version."""

    def rewind(self, series: "Series", step: Step, saved: Any, undone: State) -> Sequence[Alert] | None:
        """The state has gone back to before a bad print, from `undone`. `saved` is what `save` gave then."""
        self.restore(series, saved)
        return None

    def stop(self, series: "Series", time: int, dated: bool, reason: str) -> Sequence[Alert] | None:
        """The series' state is about to be dropped: end its open alerts."""

    def hand_over(self, old: "Series", new: "Series") -> None:
        """`new` has learned the rewritten history of `old`: move the open alerts to it. `stop` ends any that stay."""

    def correct_price(self, series: "Series", price: float) -> None:
        """The close of the series' last bar is now said to have been `price`."""

    def describe(self, series: "Series", status: "SymbolStatus") -> None:
        """Add to a status what only the monitor's thread may use."""

    def reading(self, number: int, strength: float, threshold: float) -> Reading:
        """Return a reason that the kernel gave to `add_reason`, in the terms that users see."""
        if number == len(self.detectors):
            return Reading(self.rule, strength, threshold)
        name, detector = list(self.detectors.items())[number]
        return Reading(name, detector.score(strength), detector.score(threshold))
