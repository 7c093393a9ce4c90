"""A group takes in its members' bars and alerts, and gives out its own rows and alerts."""

import hashlib
import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from detectors import Notice
from filters.factor.live import FactorEstimate, FactorFilter
from filters.factor.model import FactorModel
from filters.types import Floats
from streamer.common.errors import InputError
from streamer.monitor.groups.factor_watch import FactorWatch
from streamer.monitor.groups.figures import fill_risk, log_score, weighted_return
from streamer.monitor.groups.gathering import Gatherer
from streamer.monitor.groups.market_alert import BarFacts, MarketAlert
from streamer.monitor.portfolios.limits import judge_prices
from streamer.monitor.settings import GroupSettings
from streamer.monitor.settings.resolved import ResolvedSettings
from streamer.schema.groups import (
    FactorModelFile,
    GathererState,
    GroupSnapshot,
    GroupState,
    MarketAlertState,
    MemberBar,
)
from streamer.schema.portfolios import UnpricedState
from streamer.schema.records import MOST_FACTORS, Alert, GroupRow, Output

# A move is plainly a member's own when what the others cannot explain is this many times what they can, and this many
# standard deviations.
_OWN_RATIO = 2.0
_OWN_SURPRISE = 3.0
_SHORTER_THAN_A_DAY = 1 / 400  # in years
_FEW_MEMBERS = 4
_PRESSURE_GROWTH = 0.3  # Beyond a few members, the pressure needed grows by this power of their number.
_STALE_BARS = 6
_OTHER_BAR = 3.0  # a bar this many times longer or shorter than a saved model's is not the bar it was fitted on

log = logging.getLogger(__name__)


class Group:
    """A group runs a factor model. Members' alerts are held until their bar is complete and their scope known."""

    _filter: FactorFilter
    _latest: dict[str, MemberBar]  # each member's last bar that had a forecast
    _snapshot: GroupSnapshot | None

    def __init__(self, name: str, settings: GroupSettings, resolved: ResolvedSettings) -> None:
        if isinstance(settings.model, str):
            raise InputError(f"the model of the group {name!r} has not been read from its file")
        self.name = name
        self._settings = settings
        self._resolved = resolved
        self.gatherer = Gatherer(GathererState())
        self.market_alert = MarketAlert(name, MarketAlertState())
        self.held: list[Alert] = []
        self.row: GroupRow | None = None
        self.is_new = True  # it has neither had a bar nor been restored
        self._in_history = False
        self._unpriced = UnpricedState()
        self._start(settings.model)

    @property
    def alerting(self) -> bool:
        return self.market_alert.firing or self._unpriced.alert.id is not None

    @property
    def awaits_past(self) -> bool:
        """Whether it has history to take in, which waits for the first live bar."""
        return self.is_new or bool(self.gatherer.state.history)

    def is_short(self, symbol: str) -> bool:
        return self._settings.weights.get(symbol, 0.0) < 0

    def take(self, report: MemberBar | None, alerts: list[Alert], output: Output) -> None:
        """Take in one member's bar, if it had one, and its volatility alerts."""
        if report:
            self.conclude(self.gatherer.begin(report), output)
        self.held += alerts
        if report:
            self.conclude(self.gatherer.add(report), output)
        if self.held and not self.gatherer.state.open:
            self._release(BarFacts(), output)

    def conclude(self, bars: Iterable[list[MemberBar]], output: Output) -> None:
        for bar in bars:
            try:
                self._step(bar, output)
            except Exception:
                log.exception("The model of the group %r failed, and starts afresh.", self.name)
                self._start(self._fitted)
                self._release(BarFacts(apart={alert.symbol for alert in self.held}), output)

    def save(self) -> GroupState:
        return GroupState(
            identity=self._identity(),
            fitted=self._fitted is not None,
            columns=list(self._columns),
            filter=self._filter.save(),
            watches=[watch.save() for watch in self._watches],
            gatherer=self.gatherer.state,
            market_alert=self.market_alert.state,
            held=self.held,
            row=self.row,
            in_history=self._in_history,
            latest=self._latest,
            snapshot=self._snapshot,
            unpriced=self._unpriced,
        )

    def can_go_on_from(self, state: GroupState) -> bool:
        return state.identity in (self._identity(), self._identity(without=()))  # the second is volmon 0.1.0's

    def restore(self, state: GroupState) -> None:
        """With another model the filter starts afresh, but the alerts carry on: each open one must still end."""
        self.gatherer = Gatherer(state.gatherer)
        self.market_alert = MarketAlert(self.name, state.market_alert)
        self.held = state.held
        self._in_history = state.in_history
        self._unpriced = state.unpriced
        if not self.can_go_on_from(state):
            log.warning("The group %r has other settings now, and learns again from its members' past.", self.name)
            self.gatherer = Gatherer(GathererState())
            return
        self._start(self._fitted if state.fitted else None)
        self._columns = {symbol: column for column, symbol in enumerate(state.columns)}
        self._filter.restore(state.filter)
        self.row = state.row
        self._latest = state.latest
        self._snapshot = state.snapshot
        self.is_new = not (state.gatherer.heard or state.gatherer.history)
        for saved in state.watches:
            self._add_watch(saved.step).restore(saved)

    def _start(self, fitted: FactorModelFile | None) -> None:
        self._fitted = fitted
        self._watches: list[FactorWatch] = []
        self._latest = {}
        self._snapshot = None
        self._columns = {symbol: column for column, symbol in enumerate(fitted.symbols if fitted else ())}
        try:
            model = (
                FactorModel(**{key: np.array(value) for key, value in fitted.parameters.items()}) if fitted else None
            )
            if model and (model.assets != len(self._columns) or model.factors > MOST_FACTORS):
                raise ValueError(f"it needs one row of at most {MOST_FACTORS} loadings for each symbol")
            self._filter = FactorFilter(model, factors=self._settings.factors)
        except (ValueError, TypeError) as error:
            raise InputError(f"the model of the group {self.name!r} is not valid: {error}") from None

    def _identity(self, without: Sequence[str] = ("timezone", "calendar", "seed")) -> str:
        """Leave out how the members' time is kept, since a group takes their returns as they come."""
        settings = {key: value for key, value in self._resolved.identity.items() if key not in without}
        parts = settings, self._settings.factors, self._settings.model
        return hashlib.blake2b(msgspec.json.encode(parts), digest_size=16).hexdigest()

    def _add_watch(self, step: float) -> FactorWatch:
        self._watches.append(FactorWatch(self._resolved, f"{self.name}:{len(self._watches)}", step))
        return self._watches[-1]

    def _step(self, bar: list[MemberBar], output: Output) -> None:
        first = bar[0]
        if self._fitted and not self._watches and (misfit := _misfit(self._fitted, bar)):
            log.warning("The model of the group %r was fitted on %s, and is not used.", self.name, misfit)
            self._start(None)
        columns = [self._columns.setdefault(report.symbol, len(self._columns)) for report in bar]
        moves = np.full(len(self._columns), math.nan)
        moves[columns] = [report.move for report in bar]
        self._take_back(bar)
        if any(report.suspect for report in bar):
            self._snapshot = GroupSnapshot(self._filter.save(), [each.save() for each in self._watches], moves.tolist())
        self._latest |= {report.symbol: report for report in bar if report.risk[0] > 0}
        previous = self.row
        row = self.row = GroupRow(
            time=max(report.time for report in bar),
            dated=first.dated,
            name=self.name,
            members=tuple(self._columns),
            present=int(np.isfinite(moves).sum()),
            late=self.gatherer.state.late,
        )
        firing = {report.symbol for report in bar if report.firing}
        # Many members make many alerts of their own, so each must be the larger. Within the day pressure grows slower.
        within_a_day = first.step < _SHORTER_THAN_A_DAY
        needed = math.pow(max(len(bar) / _FEW_MEMBERS, 1.0), _PRESSURE_GROWTH / (4 if within_a_day else 1))
        minor = {report.symbol for report in bar if report.pressure < needed}
        facts = BarFacts(time=row.time, dated=row.dated, present=row.present, firing=firing, minor=minor)
        if estimate := self._filter.update(moves):
            fill_risk(row, estimate.forecast, self._latest, self._settings.weights, first.step, self._resolved.chance)
            if previous and previous.exposures:
                row.log_score = log_score(previous, moves, first.step)
            row.portfolio_return = weighted_return(bar, self._settings.weights)
            if not first.history:
                weights = self._settings.weights
                heard = self.gatherer.state.heard
                bars = self.gatherer.state.bars
                stale = [each for each in weights if each not in row.unpriced and bars - heard[each][1] > _STALE_BARS]
                output.alerts += judge_prices(self.name, self._unpriced, row.time, row.dated, row.unpriced, stale)
            facts = self._observe(row, facts, estimate, moves, first)
        self._release(facts, output)
        row.firing = self.market_alert.firing
        output.groups.append(row)

    def _release(self, facts: BarFacts, output: Output) -> None:
        output.alerts += self.market_alert.judge(self.held, facts)
        self.held = []

    def _take_back(self, bar: list[MemberBar]) -> None:
        """Take the last bar again without the moves that proved to be bad prints."""
        snapshot, self._snapshot = self._snapshot, None
        if snapshot and (bad_prints := [self._columns[report.symbol] for report in bar if report.undoes]):
            moves = np.append(snapshot.moves, np.full(len(self._columns) - len(snapshot.moves), math.nan))
            moves[bad_prints] = math.nan
            self._filter.restore(snapshot.filter)
            del self._watches[len(snapshot.watches) :]
            for watch, saved in zip(self._watches, snapshot.watches, strict=True):
                watch.restore(saved)
            if estimate := self._filter.update(moves):
                self._watch_factors(estimate, bar[0])

    def _watch_factors(self, estimate: FactorEstimate, first: MemberBar) -> tuple[float, list[Notice | None]]:
        """Return the market's return, and what the detectors say of it and of each further factor's."""
        loadings = estimate.forecast.loadings[~np.isnan(estimate.expected)]
        if not len(loadings):
            return math.nan, []
        # A member that moves against the others, such as a currency quoted inversely, has its sign reversed.
        market = float(np.sign(loadings[:, 0]) @ loadings @ estimate.factor_returns) / len(loadings)
        series = [market, *estimate.factor_returns[1:].tolist()]
        while len(self._watches) < len(series):
            self._add_watch(first.step)
        if self._in_history and not first.history and not self.market_alert.firing:
            self._watches[0].watch.dismiss()  # no alert was sent for an event that began in the warm start
        self._in_history = first.history
        watches = zip(self._watches, series, strict=True)
        return market, [watch.update(move, first.step, first.budget) for watch, move in watches]

    def _observe(
        self, row: GroupRow, facts: BarFacts, estimate: FactorEstimate, moves: Floats, first: MemberBar
    ) -> BarFacts:
        """Let the detectors see the factors, and say whose moves were the market's."""
        row.market_return, notices = self._watch_factors(estimate, first)
        if not notices:
            return replace(facts, present=0)
        market = self._watches[0]
        if first.step < _SHORTER_THAN_A_DAY and len(facts.firing) < 2:
            # These detectors count in bars. Within the day, only the members know what is large for this market.
            notices = [None] * len(notices)
        row.market_volatility = market.volatility
        row.pressure = market.watch.pressure
        common, specific = np.abs(estimate.expected), np.abs(moves - estimate.expected)
        members = np.array(row.members, object)
        return replace(
            facts,
            carried=set(members[common >= specific]),
            apart=set(members[(specific > _OWN_RATIO * common) & (np.abs(estimate.surprise) > _OWN_SURPRISE)]),
            market=None if first.history else notices[0],
            market_firing=market.watch.firing,
            factor_rose=any(notice and notice.status != "resolved" for notice in notices[1:]),
            market_return=row.market_return,
            volatility=market.volatility,
            previous_volatility=market.previous_volatility,
        )


def _misfit(fitted: FactorModelFile, bar: list[MemberBar]) -> str | None:
    """Return what a saved model was fitted on, if that is plainly not what the group is given."""
    if not 1 / _OTHER_BAR < bar[0].step / fitted.step < _OTHER_BAR:
        return "bars of another length"
    if len(bar) > 1 and not any(report.symbol in fitted.symbols for report in bar):
        return "other symbols"
    return None
