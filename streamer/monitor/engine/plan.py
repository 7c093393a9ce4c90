"""A plan is a series' list of stages. It also says where each stage's state lies in the series' block of memory."""

import math
import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from filters.kernels import special
from filters.kernels.addresses import address_of, size_of
from filters.kernels.entries import compile_ahead, compile_all, entry_of
from filters.kernels.plain import list_counts
from filters.kernels.records import Integer, Record, Table, table_of
from filters.types import Integers
from streamer.common.times import DAY
from streamer.market import pattern
from streamer.market.timeline import MarketTables, Pace
from streamer.monitor.engine.stage import Setup, Stage
from streamer.monitor.engine.step import Forecast, Shared
from streamer.monitor.settings.resolved import ResolvedSettings
from streamer.schema.codec import encode_layout
from streamer.schema.records import Row
from streamer.schema.rows import ROW, ROW_FIELDS, row_type

SHARED, CLOCK = "series", "clock"  # names in a block
StageChoice = Callable[[Setup], Iterable[tuple[str, type[Stage[Any]], Setup]]]  # each with a prefix for its name

BLANK_ROW = np.array(
    tuple(getattr(Row(0, False, "", *[math.nan] * 12), name) for name in ROW_FIELDS),  # type: ignore[arg-type]
    ROW,
)


class StageEntry(Record):
    """This record holds what the driver needs to call one stage."""

    kernel: int
    constants: int
    offset: int
    prefetched: int  # bytes


class PlanRecord(Record):
    """This record holds the parts of a `Plan` that kernels read."""

    number: int
    stages: Table
    shown: Table  # the offset of each `Strength` that a status shows
    market: int
    clock_offset: int
    clock_kernel: int


class CompileError(Exception):
    """This error means that a stage's code is faulty, so restarting a series would not help."""


class Plan:
    """A plan has one setup's stages. Its block holds `Shared`, the states that no bad print rewinds, and the rest."""

    def __init__(self, number: int, setup: Setup, choose: StageChoice, tables: MarketTables) -> None:
        self.setup = setup
        self.tables = tables
        chosen = list(choose(setup))
        if any(kind.uses_scipy for _, kind, _ in chosen):
            special.link()
        try:
            compile_all([kernel for _, kind, its_setup in chosen for kernel in kind.kernels_for(its_setup)])
        except Exception as error:
            raise CompileError("A stage's kernel does not compile.") from error
        self.stages = [kind(its_setup) for _, kind, its_setup in chosen]
        for stage, (prefix, _, _) in zip(self.stages, chosen, strict=True):
            stage.name = prefix + stage.name
        self.by_name = {stage.name: stage for stage in self.stages}
        self.learners = [stage for stage in self.stages if stage.learns_from_returns]
        self.rewound = [stage for stage in self.learners if stage.is_rewound]
        self.wording = [stage for stage in self.stages if type(stage).add_words is not Stage.add_words]
        self.needs_python = setup.clock is None or any(stage.needs_python for stage in self.stages)
        self.row_type = row_type(setup.settings.forecast_count)
        self._lay_out()
        real = [stage for stage in self.stages if stage.setup is setup]  # and not a trial's
        self.shown = [(name, detector.score) for stage in real for name, detector in stage.detectors.items()]
        strengths = [f"{stage.name}/{part}" for stage in real for part in list(stage.parts)[: len(stage.detectors)]]
        clock = self.by_name.get(CLOCK)
        self.record = PlanRecord(
            number,
            table_of(list(map(self._entry, self.stages))),
            table_of([Integer(self.offsets[part]) for part in strengths]),
            address_of(tables.market),
            self.offsets[CLOCK],
            entry_of(clock.kernel) if clock else 0,
        )

    def span(self, stage: Stage[Any]) -> slice:
        """Return where a stage's state and its parts are in a block."""
        return self._spans[stage.name]

    def check(self, block: Any) -> None:
        """Kernels trust the length of a list, so a wrong one is a ValueError."""
        if len(block) != len(self.blank) or (block.view(np.uint64)[self._counts] > self._rooms).any():
            raise ValueError("its state is damaged: a list has a wrong length")

    def _entry(self, stage: Stage[Any]) -> StageEntry:
        constants = self.tables.market if stage.name == CLOCK else stage.constants
        prefetched = min(size_of(stage.state_type), stage.prefetched)
        return StageEntry(entry_of(stage.kernel), address_of(constants), stage.offset, prefetched)

    def _lay_out(self) -> None:
        settings = self.setup.settings
        shared = Shared()
        shared.as_array()["row"] = BLANK_ROW
        forecasts = ["next", *(horizon.name for horizon in settings.horizons)][: settings.forecast_count]
        groups: dict[str, dict[str, Any]] = {SHARED: {"": shared} | {name: Forecast() for name in forecasts}}
        groups[CLOCK] = {"": Pace()}  # a series without a clock still has a pace to read
        for stage in sorted(self.stages, key=self.rewound.__contains__):
            groups[stage.name] = {"": stage.state_type(), **stage.parts}
        blanks = {}
        self.offsets = {}
        self._spans = {}
        size = 0
        for name, members in groups.items():
            start = size
            for number, (part, blank) in enumerate(members.items()):
                key = f"{name}/{part}" if number else name
                blanks[key] = blank.as_array() if isinstance(blank, Record) else blank
                self.offsets[key] = size
                size += -(-blanks[key].nbytes // 8) * 8  # rounded up to 8 bytes
            self._spans[name] = slice(start, size)
        formats = [(blank.dtype, blank.shape) for blank in blanks.values()]
        fields = {"names": [*blanks], "formats": formats, "offsets": [*self.offsets.values()], "itemsize": size}
        self.dtype = np.dtype(fields)  # type: ignore[call-overload]
        self.layout = encode_layout(self.dtype)
        self.blank = np.zeros(size, np.uint8)
        for key, blank in blanks.items():
            self.blank[self.offsets[key] :][: blank.nbytes] = np.frombuffer(blank.tobytes(), np.uint8)
        for stage in self.stages:
            stage.offset = self.offsets[stage.name]
        self.rewound_from = min((stage.offset for stage in self.rewound), default=size)
        counts = np.array(list_counts(self.dtype), np.uint64).reshape(-1, 2)
        self._counts, self._rooms = counts[:, 0] // 8, counts[:, 1]


class Plans:
    """This cache makes one plan for each setup, which all series with that setup share."""

    def __init__(self, choose: StageChoice) -> None:
        self.choose = choose
        self.by_number: list[Plan] = []
        self._lock = threading.Lock()  # a series gets its clock in the middle of a batch, on any thread
        self._by_key: dict[object, Plan] = {}
        self._tables: dict[object, MarketTables] = {}

    def plan_for(self, settings: ResolvedSettings, symbol: str, length: int | None) -> Plan:
        """`length` is that of the series' bars, if it is known."""
        setup = _setup(settings, symbol, length)
        key = settings, setup.clock, setup.slots, setup.guess_splits, id(setup.events)
        with self._lock:
            if key not in self._by_key:
                market = settings.grid, settings.absolute
                if market not in self._tables:
                    self._tables[market] = MarketTables(*market)
                self._by_key[key] = Plan(len(self.by_number), setup, self.choose, self._tables[market])
                self.by_number.append(self._by_key[key])
        return self._by_key[key]

    def expect(self, settings: ResolvedSettings, symbol: str, length: int) -> None:
        """Start to compile on other cores what such a series would need."""
        chosen = self.choose(_setup(settings, symbol, length))
        compile_ahead(kernel for _, kind, setup in chosen for kernel in kind.kernels_for(setup))

    def cover(self, times: Integers) -> None:
        """Get the tables of zones and sessions ready for these times."""
        for tables in self._tables.values():
            tables.cover(times)


def _setup(settings: ResolvedSettings, symbol: str, length: int | None) -> Setup:
    of_symbol = settings.guesses_splits(symbol), settings.events(symbol)
    if length is None:
        return Setup(settings, None, 0, *of_symbol)
    if 0 < length < DAY:
        return Setup(settings, "intraday", pattern.slots_for(length), *of_symbol)
    return Setup(settings, "closes" if length else "trades", 0, *of_symbol)
