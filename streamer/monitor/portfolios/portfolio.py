"""One portfolio: its members' rows in, its own rows and alerts out."""

import math
from collections.abc import Callable

from streamer.common.errors import InputError
from streamer.common.times import DAY
from streamer.market.intraday import Intraday
from streamer.monitor.alerts import AlertLifeCycle
from streamer.monitor.portfolios import pricing
from streamer.monitor.portfolios.holdings import Holdings
from streamer.monitor.portfolios.limits import Limits, judge_prices
from streamer.monitor.resolved import ResolvedSettings
from streamer.monitor.rules import Horizon
from streamer.monitor.series import Series, Step
from streamer.monitor.settings import PortfolioSettings
from streamer.monitor.stages.risk import next_bar_shape
from streamer.schema.portfolios import Exposure, Mark, PortfolioState
from streamer.schema.records import Alert, Output, PortfolioRow, Row

_AWAITED_FOR = 5  # bars that a member may miss before the others stop waiting for it
_STALE_CLOSES, _STALE_WITHIN_A_DAY = 7, 30  # bars; the first counts weekends and holidays too
_ONE_DAY = Horizon("1d", DAY)
_WARM_UP = 25  # bars after which a holding without a forecast is reported, if no other has one either


class Portfolio:
    """Gathers its members' rows into bars. One closes when every member that is due has reported, or a later begins.

    It keeps no model of its own. Its risk comes from the members' forecasts and their kept returns, so other
    holdings can be priced at any moment.
    """

    def __init__(
        self, name: str, settings: PortfolioSettings, resolved: ResolvedSettings, find: Callable[[str], Series | None]
    ) -> None:
        self.name, self._resolved, self._find = name, resolved, find
        self._configure(settings)
        self.restore(PortfolioState())

    @property
    def alerting(self) -> bool:
        return bool(self._limits.firing or self.state.unpriced.alert.id or self.state.file_alert.id)

    def take(self, step: Step, output: Output) -> None:
        """Any series' step that has a row."""
        series, row, state = step.series, step.row, self.state
        assert row is not None
        if series.symbol not in self._holdings.symbols:
            if series.bars >= _WARM_UP and not state.marks and not row.history:  # none of the holdings exists
                output.alerts += judge_prices(self.name, state.unpriced, row.time, row.dated, self.lacking(), ())
            return
        period = series.period_of(row.time)
        if state.open is not None and period > state.open and not row.history:
            self._close(output)
        if state.changed and not row.history:
            self.reprice(None)
        old = state.marks.get(series.symbol)
        state.marks[series.symbol] = _mark(series, row, state.bars)
        if row.history:
            state.changed = True
            return
        undone = step.move is not None and step.move.undoes
        change = row.log_return - (old.log_return if old and undone else 0.0)
        state.changes[series.symbol] = state.changes.get(series.symbol, 0.0) + change
        state.undone |= undone
        if state.open is None and (state.closed is None or period > state.closed):
            state.open, state.awaited = period, {symbol for symbol in state.marks if self._is_due(symbol, row.time)}
        state.awaited.discard(series.symbol)
        if state.open is not None and not state.awaited and old:
            self._close(output)

    def finish(self, output: Output) -> None:
        if self.state.open is not None:
            self._close(output)

    def hold(self, settings: PortfolioSettings, output: Output) -> None:
        """Go on with other holdings, and price them now. Bad ones raise InputError and change nothing."""
        self._configure(settings)
        state = self.state
        if state.row:
            message = f"{self.name} has taken its new positions."
            output.alerts += self._file_alert.end(state.row.time, message, dated=state.row.dated)
        if state.positions != self._holdings.positions:
            self.reprice(output)

    def reprice(self, output: Output | None) -> None:
        """Price the holdings between two bars, and with an `output` judge them. The open bar's profit is theirs."""
        state = self.state
        state.marks, state.changed, state.positions = self._current_marks(), False, self._holdings.positions
        if state.marks:
            pnl = state.row.pnl if state.row else math.nan
            state.row, state.held = self._priced(state.marks)
            state.row.pnl = pnl
            if output is not None:
                self._judge(state.row, output)

    def refuse(self, reason: str) -> Output:
        """Say that new positions could not be taken."""
        message, row = f"{self.name} keeps its old positions: {reason}", self.state.row
        return Output(alerts=[self._file_alert.announce(row.time, message, dated=row.dated)] if row else [])

    def status(self) -> PortfolioRow | None:
        """The latest figures. After a warm start or a restart they are worked out afresh, without waiting for a bar."""
        state = self.state
        if not state.changed:
            return state.row
        marks = self._current_marks()
        return self._priced(marks)[0] if marks else None

    def lacking(self) -> list[str]:
        """The symbols that it needs, and that have no price or no forecast."""
        return pricing.exposures(self._holdings, self.state.marks)[1]

    def restore(self, state: PortfolioState) -> None:
        self.state, self._limits = state, Limits(self.name, state.limits)
        self._file_alert = AlertLifeCycle(self.name, "data", state.file_alert, topic="positions")
        if state.row and (state.positions, state.row.var_limit) != (self._holdings.positions, self._var_limit):
            state.changed = True

    def _configure(self, settings: PortfolioSettings) -> None:
        holdings, horizons = Holdings(self.name, settings), self._resolved.horizons
        if settings.var_limit is not None and not 0 < settings.var_limit < math.inf:
            raise InputError(f"the var_limit of {self.name!r} must be an amount of money above 0")
        horizon = settings.limit_horizon and Horizon.parse(settings.limit_horizon)
        if horizon and horizon not in horizons:
            raise InputError(
                f"the limit_horizon of {self.name!r} must be one of `horizons`: add {horizon.name!r} there"
            )
        self._holdings, self._var_limit, self._limit_horizon = holdings, settings.var_limit, horizon or None

    def _close(self, output: Output) -> None:
        state = self.state
        before, held, period = state.row, state.held, state.open
        row, state.held = self._priced(state.marks)
        state.positions = self._holdings.positions
        state.closed, state.open, state.bars, state.row = period, None, state.bars + 1, row
        changes, state.changes, undone, state.undone = state.changes, {}, state.undone, False
        row.pnl = pricing.profit(held, changes) if held else math.nan
        output.portfolios.append(row)
        if undone:
            output.alerts += self._limits.withdraw(row, limit_too=state.limit_told_at == state.bars - 1)
        if before and held and period is not None:
            losses = [(each.symbol, -pricing.profit([each], changes)) for each in held]
            output.alerts += self._judge_loss(before, row, period, losses, undone)
        self._judge(row, output)

    def _judge_loss(
        self, before: PortfolioRow, row: PortfolioRow, period: int, losses: list[tuple[str, float]], undone: bool
    ) -> list[Alert]:
        """One bar in a hundred passes its value at risk by design, so within the day the day's loss is judged."""
        state, series = self.state, self._find(losses[0][0])
        timeline = series.timeline if series else None
        day = timeline.hours.local(period) // DAY if isinstance(timeline, Intraday) else period
        if new_day := day != state.day:
            state.day, state.day_risk, state.losses = day, before.value_at_risk, {}
            if isinstance(timeline, Intraday):
                by_root = before.value_at_risk * math.sqrt(timeline.state.bars_per_day)
                state.day_risk = self._over(before, _ONE_DAY) if _ONE_DAY in self._resolved.horizons else by_root
        for symbol, loss in losses:
            state.losses[symbol] = state.losses.get(symbol, 0.0) + loss
        if undone and new_day:  # the loss is a bad print's going
            state.day_risk = math.nan
        losers = sorted(state.losses.items(), key=lambda each: -each[1])
        return self._limits.judge_loss(row, sum(state.losses.values()), state.day_risk, losers, new_day)

    def _judge(self, row: PortfolioRow, output: Output) -> None:
        state, horizon = self.state, self._limit_horizon
        risk = self._over(row, horizon) if horizon else row.value_at_risk
        was_open = state.limits.limit.id
        output.alerts += self._limits.judge_risk(row, risk, self._var_limit, f" over {horizon.name}" if horizon else "")
        if state.limits.limit.id and not was_open:
            state.limit_told_at = state.bars
        if row.positions or state.bars >= _WARM_UP:
            output.alerts += judge_prices(self.name, state.unpriced, row.time, row.dated, row.unpriced, row.stale)

    def _over(self, row: PortfolioRow, horizon: Horizon) -> float:
        """The value at risk over one of the horizons; NaN until every member has it."""
        at = 3 * self._resolved.horizons.index(horizon) + 1
        return row.horizons[at] if at < len(row.horizons) else math.nan

    def _current_marks(self) -> dict[str, Mark]:
        """The marks of what is held now. A holding that is new gets its series' latest row."""
        marks = {symbol: mark for symbol, mark in self.state.marks.items() if symbol in self._holdings.symbols}
        for symbol in sorted(self._holdings.symbols - marks.keys()):
            if (series := self._find(symbol)) and series.row:
                marks[symbol] = _mark(series, series.row, self.state.bars)
        return marks

    def _priced(self, marks: dict[str, Mark]) -> tuple[PortfolioRow, list[Exposure]]:
        latest = max(marks.values(), key=lambda mark: mark.time)
        held, lacking = pricing.exposures(self._holdings, marks)
        used = dict.fromkeys(symbol for each in held for symbol in each.powers)
        row = PortfolioRow(
            time=latest.time,
            dated=latest.dated,
            name=self.name,
            currency=self._holdings.currency,
            var_limit=self._var_limit,
            unpriced=tuple(lacking),
            stale=tuple(symbol for symbol in used if self._is_stale(symbol, marks[symbol], latest)),
        )
        pricing.assess(row, held, marks, self._find, self._resolved.chance)
        return row, held

    def _is_due(self, symbol: str, time: int) -> bool:
        series, mark = self._find(symbol), self.state.marks[symbol]
        if series is None or series.timeline is None or self.state.bars - mark.bar > _AWAITED_FOR:
            return False
        return series.timeline.is_open(time if series.bar_length < DAY else series.period_of(time))

    def _is_stale(self, symbol: str, mark: Mark, latest: Mark) -> bool:
        series = self._find(symbol)
        if series is None or series.timeline is None:
            return True
        if not isinstance(series.timeline, Intraday):
            return 0 < _STALE_CLOSES * series.bar_length < latest.period - mark.period
        return series.timeline.hours_between(mark.time, latest.time) > max(_STALE_WITHIN_A_DAY * series.bar_hours(), 1)


def _mark(series: Series, row: Row, bar: int) -> Mark:
    shapes = row.shapes
    if not shapes and row.expected_shortfall > row.value_at_risk:
        shapes = (tuple(next_bar_shape(series, row)),)  # type: ignore[assignment]
    if row.absolute:  # positions are priced by relative moves, so this one is named as having no forecast
        shapes = ()
    return Mark(row.time, row.dated, series.period_of(row.time), bar, row.price, row.log_return, row.volatility, shapes)
