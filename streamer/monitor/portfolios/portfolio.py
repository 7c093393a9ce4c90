"""A portfolio takes its members' bars, and gives its own rows and alerts."""

import copy
import math
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from filters.types import Floats
from streamer.common.times import DAY
from streamer.monitor.alerts import AlertLifeCycle
from streamer.monitor.engine.results import Results
from streamer.monitor.engine.series import Series
from streamer.monitor.leaps import LeapWatch, far_for
from streamer.monitor.portfolios.limits import Limits, judge_notes, judge_prices, losses_over
from streamer.monitor.portfolios.members import MemberBars, Members
from streamer.monitor.portfolios.pricing import Pricer
from streamer.monitor.portfolios.valuation import Market, Valuation
from streamer.monitor.portfolios.wording import position_changes, priced_text
from streamer.monitor.settings import PortfolioSettings
from streamer.monitor.settings.resolved import ResolvedSettings
from streamer.monitor.settings.rules import Horizon
from streamer.schema.portfolios import PortfolioState
from streamer.schema.records import Alert, Output, PortfolioRow

_AWAITED_FOR = 5  # bars that a member may miss before the others stop waiting for it
_ONE_DAY = Horizon("1d", DAY)
_WARM_UP = 25  # bars after which a holding without a forecast is reported, if no other has one either


class Portfolio:
    """This gathers members' bars into its own, which closes when all that are due have come or a later bar begins.

    It keeps no model of its own. Its risk comes from the members' forecasts and their recent returns, so other
    holdings can be priced at any moment.
    """

    def __init__(
        self, name: str, settings: PortfolioSettings, resolved: ResolvedSettings, find: Callable[[str], Series | None]
    ) -> None:
        self.name = name
        self._resolved = resolved
        self._find = find
        self.pricer = Pricer(name, settings, resolved, find)
        self.observer: Callable[[MemberBars], None] | None = None  # it is shown the members' bars, and changes nothing
        self.restore(PortfolioState())

    @property
    def members(self) -> Members:
        return self.pricer.members

    @property
    def alerting(self) -> bool:
        state = self.state
        alerts = state.unpriced.alert, state.notes.alert, state.file_alert, state.dropped_alert
        return self._limits.firing or any(alert.id for alert in alerts)

    def take(self, results: Results, start: int, stop: int, output: Output) -> None:
        """Take the results between two positions. No series may come twice in them."""
        positions, bars = self.members.bars_of(results)
        first, last = positions.searchsorted([start, stop]).tolist()
        if first < last:
            self.take_bars(bars[first:last], output)
        elif not self.members.has_reported.any():
            for position in start + results.has_rows[start:stop].nonzero()[0]:
                row = results.rows[position]
                series = results.series[results.bars["symbol"].item(position)]
                if series.bars >= _WARM_UP and not row["history"]:
                    self.check_that_members_exist(int(row["time"]), bool(row["dated"]), output)

    def check_that_members_exist(self, time: int, dated: bool, output: Output) -> None:
        """Report the holdings that have never had a price, now that another series has warmed up."""
        if not self.members.has_reported.any():
            output.alerts += judge_prices(self.name, self.state.unpriced, time, dated, self.lacking(), ())
            if self.pricer.holdings.notes:
                output.alerts += judge_notes(self.state.notes, self.pricer.row_without_prices(time, dated))

    def take_bars(self, bars: MemberBars, output: Output) -> None:
        """Take members' bars in their order. No member may come twice in one call."""
        state = self.state
        members = self.members
        if self.observer:
            self.observer(bars)
        recorded = 0

        def record_until(stop: int) -> None:
            nonlocal recorded
            if stop > recorded:
                members.record(bars[recorded:stop], state.bars)
                recorded = stop

        columns = (bars[name].tolist() for name in ("member", "period", "history", "undoes"))
        were_known = members.has_reported[bars["member"]].tolist()
        for at, (member, period, history, undoes) in enumerate(zip(*columns, strict=True)):
            if history:
                self._take_history()
                continue
            if period != state.open and (now := state.closed if state.open is None else state.open) is not None:
                symbol = members.symbols[member]
                far = far_for(members.bar_length(member))
                previous = members.latest["period"].item(member) if were_known[at] else None
                if self._leaps.is_ahead(symbol, period, now, far):
                    bars["time"][at] = bars["period"][at] = now  # its price is still the best that is known
                    continue
                if self._leaps.goes_back(symbol, period, previous, now, far):
                    record_until(at)
                    self._go_back_to(period)
            if state.open is not None and period > state.open:
                record_until(at)
                self._close(output)
            if state.changed:
                record_until(at)
                self.reprice(None)
            if state.open is None:
                record_until(at)
                if state.closed is not None and period <= state.closed:
                    state.undone |= undoes
                    continue
                self._open(period, bars["time"].item(at))
            state.undone |= undoes
            self._awaited.discard(member)
            if self._due not in self._awaited and not self._find_one_due() and were_known[at]:
                self._slowest = member
                record_until(at + 1)
                self._close(output)
        record_until(len(bars))

    def finish(self, output: Output) -> None:
        """The input has ended, so its last prices are today's."""
        if self.state.open is not None:
            self._close(output)
        self.state.calibration.is_current = True
        if self.pricer.has_prices_to_compare:
            self.reprice(output)

    def hold(self, settings: PortfolioSettings, output: Output) -> None:
        """Go on with other holdings, and price them now. Bad ones raise InputError and change nothing."""
        pricer = Pricer(self.name, settings, self._resolved, self._find)
        state = self.state
        state.calibration.is_current = True
        if state.row:
            message = f"{self.name} has taken its new positions."
            output.alerts += self._file_alert.end(state.row.time, message, dated=state.row.dated)
        new, old = pricer.holdings, self.pricer.holdings
        if new.positions == old.positions == state.positions and new.notes == old.notes:
            return
        saved = self.save()
        self.pricer = pricer
        self.restore(saved)
        dropped, changes = position_changes(state.positions, new.positions) if state.row else ([], "")
        told = len(output.alerts)
        self.reprice(output)
        if changes:
            output.alerts[told:] = _with_sentence(output.alerts[told:], f"The positions changed: {changes}.")
        if dropped and (row := self.state.row):
            message = f"{self.name} has new positions: {changes}."
            output.alerts.append(self._dropped_alert.announce(row.time, message, dated=row.dated))

    def reprice(self, output: Output | None) -> None:
        """Price the holdings between two bars, and with an `output` judge them. The open bar's profit is theirs."""
        state = self.state
        state.calibration.is_current |= output is not None
        row = self._priced_afresh()
        state.changed = False
        state.positions = self.pricer.holdings.positions
        if row or (row := self._without_prices()):
            row.pnl = state.row.pnl if state.row else math.nan
            state.row = row
            if output is not None:
                self._judge(row, output)

    def refuse(self, reason: str) -> Output:
        """Say that new positions could not be taken."""
        message = f"{self.name} keeps its old positions: {reason}"
        row = self.state.row
        return Output(alerts=[self._file_alert.announce(row.time, message, dated=row.dated)] if row else [])

    def status(self) -> PortfolioRow | None:
        """Return the latest figures. After a warm start or a restart a copy works them out, so as not to wait."""
        if not self.state.changed:
            return self.state.row
        twin = Portfolio(self.name, self.pricer.settings, self._resolved, self._find)
        twin.restore(copy.deepcopy(self.save()))
        return twin._priced_afresh()

    def lacking(self) -> list[str]:
        """Return the symbols that it needs, and that have no price or no forecast."""
        return list(self.pricer.lines(self.state.row.time if self.state.row else None).unpriced)

    def save(self) -> PortfolioState:
        state = replace(self.state)
        symbols = self.members.symbols
        self.members.save(state)
        state.awaited = {symbols[member] for member in self._awaited}
        if self.valuation:
            market = self.valuation.market
            known = self.valuation.lines.members
            figures = np.column_stack([market.price, market.volatility, market.long_run])
            state.market_time = market.time
            state.market = {symbols[member]: tuple(figures[member].tolist()) for member in known}
        return state

    def restore(self, state: PortfolioState) -> None:
        self.state = state
        self._limits = Limits(self.name, state.limits)
        self._file_alert = AlertLifeCycle(self.name, "data", state.file_alert, topic="positions")
        self._dropped_alert = AlertLifeCycle(self.name, "data", state.dropped_alert, topic="dropped")
        pricer = self.pricer
        places = self.members.places
        pricer.calibration = state.calibration
        self.members.restore(state)
        self._leaps = LeapWatch(state.leap)
        if state.marks:
            periods = {symbol: mark.period for symbol, mark in state.marks.items()}
            far = far_for(max(map(self.members.bar_length, range(len(places))), default=0) or DAY)
            self._leaps.adopt(state.closed if state.open is None else state.open, periods, far)
        self._awaited = {places[symbol] for symbol in state.awaited if symbol in places}
        self._due = -1  # one of the awaited members that is known to be trading
        self._slowest = -1  # the member that completed the last bar; asking about it first saves asking about others
        self.valuation: Valuation | None = None  # as of the latest row
        if state.row and (state.positions != pricer.holdings.positions or not pricer.limits.are_those_of(state.row)):
            state.changed = True
        elif state.row:
            self.valuation = pricer.saved_valuation(state)

    def _take_history(self) -> None:
        self.state.changed = True
        if not self.state.bars and self.state.calibration.compared:  # those were compared with a part of a warm start
            self.pricer.keep_comparisons((), None)

    def _go_back_to(self, period: int) -> None:
        """Undo a false leap in time. The profit of the bar that was open counts in the next one."""
        self.state.open = self.state.closed = None
        self.members.go_back_to(period)

    def _open(self, period: int, time: int) -> None:
        members = self.members
        state = self.state
        state.open, state.opened_at = period, time
        is_recent = members.has_reported & (members.reported_at >= state.bars - _AWAITED_FOR)
        self._awaited = set(is_recent.nonzero()[0].tolist())
        self._due = -1

    def _find_one_due(self) -> bool:
        """Stop waiting for members whose market is shut, until one is found that is trading."""
        while self._awaited:
            self._due = self._slowest if self._slowest in self._awaited else max(self._awaited)
            if self.state.opened_at is None or self.members.is_trading(self._due, self.state.opened_at):
                return True
            self._awaited.remove(self._due)
        return False

    def _priced_afresh(self) -> PortfolioRow | None:
        pricer = self.pricer
        self.members.catch_up(self.state.bars)
        if not self.members.has_reported.any():
            return None
        day = pricer.holdings.date_at(self.members.latest["time"].item(Market.of(self.members).newest))
        pricer.keep_comparisons(self.state.positions, day)
        self.valuation = pricer.valuation()
        return pricer.row(self.valuation)

    def _without_prices(self) -> PortfolioRow | None:
        """Return the row of a book that had one, and now holds nothing or nothing that has a price."""
        self.valuation = None
        return self.state.row and self.pricer.row_without_prices(self.state.row.time, self.state.row.dated)

    def _close(self, output: Output) -> None:
        state = self.state
        members = self.members
        before = state.row
        held = self.valuation
        period = state.open
        undone = state.undone
        state.open = None
        state.closed = period
        state.undone = False
        members.read_kept_returns()
        if not members.has_reported.any():  # new positions have replaced all that were in this bar
            return
        self.valuation = self.pricer.valuation()
        state.row = row = self.pricer.row(self.valuation)
        state.positions = self.pricer.holdings.positions
        state.bars += 1
        output.portfolios.append(row)
        if undone:
            output.alerts += self._limits.withdraw(row, limit_too=state.limit_told_at == state.bars - 1)
        if before and held and held.lines.priced and period is not None:
            profits = self._profits(held, self.valuation)
            row.pnl = float(profits.sum())
            output.alerts += self._judge_loss(before, row, period, held, profits, undone)
        members.changes.fill(0.0)
        if state.dropped_alert.id:
            message = f"{self.name} has completed a bar with its new positions."
            output.alerts += self._dropped_alert.end(row.time, message, dated=row.dated)
        self._judge(row, output)

    def _profits(self, held: Valuation, now: Valuation) -> Floats:
        """Return each held line's profit. It goes by the members' returns, which allow for splits as prices do not."""
        after = held.market.moved(self.members.changes)
        if not held.has_options:
            return held.profits(after)
        market = now.market
        if now.lines is not held.lines:
            market = Market.of(self.members).with_long_run(self.members, held.lines)
        after = market._replace(price=after.price)
        ratios = held.lines.options.volatility_ratio
        if now.lines.day != held.lines.day:  # the book of a new date may quote the same options afresh
            quoted = self.state.calibration.volatility_ratios
            symbols = held.lines.symbols[held.lines.options.places]
            ratios = np.array([quoted.get(symbol, (old,))[0] for symbol, old in zip(symbols, ratios, strict=True)])
        return held.profits(after, ratios * held.underlying_volatilities(after))

    def _judge_loss(
        self, before: PortfolioRow, row: PortfolioRow, period: int, held: Valuation, profits: Floats, undone: bool
    ) -> list[Alert]:
        """Judge the whole day's loss, since one bar in a hundred passes its own value at risk by design."""
        state = self.state
        horizons = self._resolved.horizons
        first = held.lines.series.item(0)
        intraday = self.members.trading_day(first if first >= 0 else held.lines.members.item(0), period)
        day = intraday[0] if intraday else period
        if new_day := day != state.day:
            state.day = day
            state.day_risk = before.value_at_risk
            state.losses = {}
            if intraday and _ONE_DAY in horizons:
                state.day_risk = losses_over(before, horizons.index(_ONE_DAY))[0]
            elif intraday:
                state.day_risk *= math.sqrt(intraday[1])
        losses = state.losses
        for symbol, profit in zip(held.lines.symbols.tolist(), profits.tolist(), strict=True):
            losses[symbol] = losses.get(symbol, 0.0) - profit
        if undone and new_day:  # the loss is only that of a bad print being taken back
            state.day_risk = math.nan
        return self._limits.judge_loss(row, sum(losses.values()), state.day_risk, losses, new_day)

    def _judge(self, row: PortfolioRow, output: Output) -> None:
        state = self.state
        were_breached = self._limits.breached
        if row.limits or were_breached:
            output.alerts += self._limits.judge_limits(row)
            if self._limits.breached and not were_breached:
                state.limit_told_at = state.bars
        if (row.positions or state.bars >= _WARM_UP) and (row.unpriced or row.stale or state.unpriced.told):
            alerts = judge_prices(self.name, state.unpriced, row.time, row.dated, row.unpriced, row.stale)
            output.alerts += _with_sentence(alerts, priced_text(row.priced_share)) if row.unpriced else alerts
        output.alerts += judge_notes(state.notes, row)


def _with_sentence(alerts: list[Alert], sentence: str) -> list[Alert]:
    return [replace(alert, message=f"{alert.message} {sentence}") for alert in alerts]
