"""When to compile the step. That takes half a minute, once, and until then the stages give the same results."""

import numpy as np

from filters.kernels import processes
from filters.kernels.jit import can_be_cached, is_compiled
from streamer.market import pattern
from streamer.market.hours import find_closures
from streamer.monitor.packed import reading, step
from streamer.monitor.packed.records import RULES, RUN
from streamer.monitor.standing import STANDING
from streamer.schema.rows import ROW
from streamer.schema.ticks import BAR

_PROGRAM = f"import gc; gc.disable(); from {__name__} import compile_step; compile_step()"
_MANY_SERIES = 1_000  # the stages could not keep up with these, so they wait for it
_WORTH_A_PROCESS, _WORTH_A_WAIT = 100_000, 250_000  # bars through the stages; a shorter run ends before it does
_BETWEEN_LOOKS = 1_000


def compile_step() -> None:
    """By calls with nothing to do, and with arrays of the same types as the real ones."""
    index, none, rules = np.zeros((2, 2), np.int64), np.zeros(0, np.int64), np.zeros(0, RULES)
    step.advance(np.zeros(0, RUN), none, np.zeros(0, BAR), index, rules, 0, 0, np.zeros(0, ROW), np.zeros(0, np.int8))
    day = np.ones(2, np.float32)  # the stages use these three for a bar that is declined, perhaps on the event loop
    pattern.add_bars(day, day, 0, 0, 1.0, 1.0)
    pattern.learn_day(day, day, day, day, day, 1)
    find_closures(day, np.ones(2, np.bool_), 1, np.zeros((2, 2), np.int64))
    reading.read(index, rules, none, np.zeros(0, STANDING))


class Readiness:
    """Says whether to use the compiled step yet. A short run never pays for it, and a long one does not wait."""

    def __init__(self) -> None:
        self._is_ready, self._asked = False, 0

    @property
    def waited(self) -> int:
        return 0 if self._is_ready else self._asked

    def ask(self, series: int) -> bool:
        """Ask for each bar that it could have taken, with the number of series that are monitored."""
        if not self._is_ready and (self._asked % _BETWEEN_LOOKS == 0 or series >= _MANY_SERIES):
            self._is_ready = is_compiled(step.advance) and is_compiled(reading.read)
            if not self._is_ready and self._asked >= _WORTH_A_PROCESS and can_be_cached(reading.read):
                processes.start_now(compile_step, _PROGRAM)
            is_overdue = self._asked >= _WORTH_A_WAIT and not processes.is_running(compile_step)
            if not self._is_ready and (series >= _MANY_SERIES or is_overdue):
                processes.wait_for(compile_step)
                self._is_ready = True
        self._asked += 1
        return self._is_ready
