"""From another series, declared as this one's implied volatility, to a better forecast and the gap between the two."""

import math

from filters.tails import ReturnShape
from streamer.market.intraday import Intraday
from streamer.monitor.pipeline import Stage
from streamer.monitor.series import Series, Step
from streamer.schema.records import Row
from streamer.schema.symbol import ImpliedState

# The log forecast gains these multiples of: the log of implied over forecast variance against its last year's mean, and
# the log implied variance against its means of two weeks and of a year. Fitted to the VIX and the S&P 500's returns.
_PREMIUM, _RECENT, _LEVEL = 0.6, 0.6, 0.2
_YEAR, _TWO_WEEKS = 250, 10  # bars
_BIAS_MEMORY, _BIAS_PRIOR, _LARGEST_SQUARE = 1000, 100, 16.0
_MOST_STALE, _LARGEST_CHANGE = 5, 3.0  # bars; in the log of the variance
_PERCENT_FROM = 2.5  # a larger value is a percentage, as the VIX is


class ImpliedStage(Stage[ImpliedState]):
    """Fills in a row's `implied_volatility`, and on daily closes rescales its forecasts by it."""

    name = "implied"
    schema = ImpliedState

    def advance(self, step: Step) -> None:
        series, row = step.series, step.row
        if row is None or step.estimate is None:
            return
        series.quote = series.period_of(row.time), row.price
        source = series.implied_source()
        if source is None or not row.next_variance > 0:
            return
        state, quote = self.states[series], source.latest_quote()
        fresh = quote is not None and state.period < quote[0] <= series.quote[0]
        if quote and fresh:
            state.period, state.volatility = quote[0], quote[1] / 100 if quote[1] >= _PERCENT_FROM else quote[1]
        state.stale = 0 if fresh else state.stale + 1
        known = state.stale <= _MOST_STALE and state.volatility > 0
        row.implied_volatility = state.volatility if known else math.nan
        if not isinstance(series.timeline, Intraday):
            _score(state, row, step)
            if fresh:
                _learn(state, 2 * math.log(state.volatility), 2 * math.log(row.volatility))
            series.implied_scale = math.exp(state.change) * state.bias if known else 1.0
            _rescale(state, series, row)

    def is_blank(self, state: ImpliedState) -> bool:
        return not state.stale and math.isnan(state.volatility)

    def hand_over(self, old: Series, new: Series) -> None:
        """The past of the implied volatility is not at hand to be learnt again."""
        self.states[new], new.implied_scale = self.states.pop(old), old.implied_scale


def _score(state: ImpliedState, row: Row, step: Step) -> None:
    """Score the return under the forecast that was published, and learn that forecast's bias."""
    if state.shape and step.move:
        shape = ReturnShape(*state.shape)
        shape = shape._replace(variance=shape.variance * step.move.bars * step.move.factor)
        row.log_score, row.pit = shape.score(row.log_return)
        square = min(row.log_return**2 / shape.variance * state.bias, _LARGEST_SQUARE)
        state.bias += (square - state.bias) / min(state.bars + _BIAS_PRIOR, _BIAS_MEMORY)


def _learn(state: ImpliedState, implied: float, own: float) -> None:
    state.bars += 1
    state.premium += (implied - own - state.premium) / min(state.bars, _YEAR)
    state.level += (implied - state.level) / min(state.bars, _YEAR)
    state.recent += (implied - state.recent) / min(state.bars, _TWO_WEEKS)
    change = _PREMIUM * (implied - own - state.premium) + _RECENT * (implied - state.recent)
    state.change = min(max(change + _LEVEL * (implied - state.level), -_LARGEST_CHANGE), _LARGEST_CHANGE)


def _rescale(state: ImpliedState, series: Series, row: Row) -> None:
    state.shape, spread = None, math.sqrt(series.implied_scale)
    if spread == 1 or series.filter is None:
        return
    row.volatility, row.next_variance = row.volatility * spread, row.next_variance * series.implied_scale
    row.volatility_low, row.volatility_high = row.volatility_low * spread, row.volatility_high * spread
    row.value_at_risk, row.expected_shortfall = row.value_at_risk * spread, row.expected_shortfall * spread
    shape = ReturnShape.matching(row.next_variance, row.value_at_risk, row.expected_shortfall, series.filter.skew)
    state.shape = shape.variance / series.ahead, shape.freedom, shape.skew, shape.mean
