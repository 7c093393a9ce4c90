"""Splits that the user has declared."""

from filters.kernels.jit import entry
from filters.kernels.records import Record, Table, item_of, table_of
from streamer.common.times import DAY
from streamer.market.timeline import zone_offset
from streamer.monitor.engine.stage import Nothing, Setup, Stage
from streamer.monitor.engine.step import Shared, Step, is_outside_hours, market_of
from streamer.monitor.stages import faults


class _Split(Record):
    time: int  # the local midnight that begins the first day at the new price
    log_ratio: float


@entry
def adjust(state: Nothing, splits: Table, series: Shared, step: Step) -> None:
    bar, start, end = step.bar, series.time, step.time
    if not step.is_priced or bar.price == series.price or is_outside_hours(step):
        return
    if not bar.dated and bar.length < DAY:
        start += zone_offset(market_of(step), start) - (bar.length != 0)
        end += zone_offset(market_of(step), end) - (bar.length != 0)
    ratio = 0.0
    for index in range(splits.count):
        split = item_of(splits, index, _Split)
        if start < split.time <= end:
            change = step.level - series.level + ratio
            if abs(change + split.log_ratio) < abs(change):
                ratio += split.log_ratio
            elif not bar.left:
                faults.report(step, faults.UNSEEN_SPLIT, 0.0, 0.0, 0)
    if bar.left:
        step.level += ratio
    else:
        series.level -= ratio


class SplitsStage(Stage[Nothing]):
    """Takes out of the return each split since the last close that the price shows."""

    name = "splits"
    kernel = staticmethod(adjust)
    learns_from_returns = False

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        return setup.clock is not None and bool(setup.splits)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.constants = table_of([_Split(split.day * DAY, split.log_ratio) for split in setup.splits])
