"""These rules alert when the price moves too far within a span of trading time."""

import math

from detectors.move_rule import MoveWindow, has_moved, log_limits
from filters.kernels.jit import entry
from filters.kernels.records import Record, Table, item_of, part_of, table_of
from streamer.market.timeline import hours_in
from streamer.monitor.engine.stage import Nothing, Setup, Stage
from streamer.monitor.engine.step import Shared, Step, add_reason, is_unsent, pace_of


class _Limit(Record):
    size: float
    span: int
    in_weeks: bool
    rise: float  # in logs
    fall: float


@entry
def check_moves(state: Nothing, limits: Table, series: Shared, step: Step) -> None:
    leg, finding = step.leg, step.finding
    for index in range(limits.count * step.has_leg):
        limit, window = item_of(limits, index, _Limit), part_of(state, index, MoveWindow)
        if is_unsent(series, step):
            window.holds_until = -math.inf
        hours = hours_in(pace_of(step), limit.span, limit.in_weeks)
        if has_moved(window, leg.start, leg.end, hours, (limit.rise, limit.fall), finding.start):
            add_reason(step, 0, abs(math.expm1(min(leg.end.log_price - finding.start.log_price, 700.0))), limit.size)
            finding.has_start = True
        finding.holds |= leg.end.clock < window.holds_until


class MovesStage(Stage[Nothing]):
    """This stage checks each rule in the setting `move`, and keeps a `MoveWindow` for each."""

    name = "moves"
    kernel = staticmethod(check_moves)
    rule = "move"

    def configure(self, setup: Setup) -> None:
        limits = {f"{each.size!r} {each.direction} {each.span}": each for each in setup.settings.moves}
        self.parts = {name: MoveWindow() for name in limits}
        self.constants = table_of(
            [
                _Limit(each.size, each.span, each.in_weeks, *log_limits(each.size, each.direction))
                for each in limits.values()
            ]
        )
