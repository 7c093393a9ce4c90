"""From a row to the series' kept returns."""

import math

from streamer.market.intraday import Intraday
from streamer.monitor.kept_returns import KeptReturns
from streamer.monitor.pipeline import Stage
from streamer.monitor.series import Series, Step
from streamer.schema.symbol import ReturnsState


class ReturnsStage(Stage[KeptReturns]):
    """Keeps the returns of daily closes, and those of shorter bars if there is a group or a portfolio to use them."""

    name = "returns"
    schema = ReturnsState
    learns_from_returns = False  # a bad print is marked, so that what was known at each bar can still be read

    def advance(self, step: Step) -> None:
        series, move, row = step.series, step.move, step.row
        if step.restarted:
            self.states.pop(series, None)
            series.returns = None
        if move is None or row is None or step.estimate is None:
            return
        if isinstance(series.timeline, Intraday) and not series.settings.combines_symbols:
            return
        kept = self.states[series]
        surprise = row.move / math.sqrt(series.forecast_before) if series.forecast_before > 0 else math.nan
        kept.add(series.period_of(row.time), row.move, surprise, move.undoes)

    def save(self, series: Series) -> ReturnsState:
        return self.states[series].save()

    def restore(self, series: Series, saved: ReturnsState) -> KeptReturns:
        series.returns = KeptReturns(saved)
        return series.returns
