"""A monitor's groups, portfolios and watch list all get their members' bars from here."""

import copy
import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from operator import itemgetter
from typing import TYPE_CHECKING

from msgspec.structs import replace

from streamer.common.errors import InputError
from streamer.market.observations import Clock
from streamer.monitor.engine.results import Results
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.step import Step
from streamer.monitor.events.watch_list import WatchList
from streamer.monitor.portfolios.portfolio import Portfolio
from streamer.monitor.settings import GroupSettings, Settings
from streamer.monitor.settings.budget import alerts_per_bar
from streamer.monitor.settings.resolved import ResolvedSettings
from streamer.monitor.stages.returns import returns_until
from streamer.monitor.stages.tails import next_bar_shape
from streamer.schema.codec import decode_state, encode_state
from streamer.schema.formats import GROUPS
from streamer.schema.groups import GroupsState, MemberBar
from streamer.schema.portfolios import Position
from streamer.schema.records import MOST_FACTORS, Alert, GroupRow, Output, PortfolioRow, Row
from streamer.schema.ticks import LATEST

if TYPE_CHECKING:
    from streamer.monitor.groups.group import Group


class Groups:
    """This sends each member's bars to its group and portfolios. Making one raises InputError for bad settings."""

    def __init__(
        self, whole: Settings, resolved: ResolvedSettings, series: Mapping[str, list[Series]], watch_list: WatchList
    ) -> None:
        self.watch_list = watch_list
        settings = self._settings = whole.groups
        self._portfolio_settings = dict(whole.portfolios)
        self._resolved = resolved
        self._series = series
        self._previews: dict[str, tuple[int, GroupRow | None]] = {}
        self._group_of: dict[str | None, str] = {}  # each symbol's group; under None, that of the symbols not listed
        for name, group in settings.items():
            _check(name, group)
            for symbol in group.members or (None,):
                if (other := self._group_of.setdefault(symbol, name)) != name:
                    shared = repr(symbol) if symbol else "every symbol, as neither lists its members"
                    raise InputError(
                        f"a symbol can be in one group only, but {other!r} and {name!r} both take {shared}"
                    )
        for name in whole.portfolios:
            if not name.strip() or name in settings:
                raise InputError(f"a portfolio needs a name that is not a group's, not {name!r}")
        self._groups, self.portfolios = self._fresh(), self._fresh_portfolios()

    def __bool__(self) -> bool:
        return bool(self._groups or self.portfolios)

    @property
    def read_kept_returns(self) -> bool:
        """Whether a group or portfolio may read its members' kept returns. Then no series may come twice in a batch."""
        return bool(self.portfolios) or any(group.is_new for group in self._groups.values())

    def take(self, results: Results, output: Output) -> None:
        """Add to `output` what the bars complete, and their alerts but for those that a group must judge first."""
        taken = 0
        events = self.watch_list.take(results).items() if self.watch_list else ()
        for position, alerts in heapq.merge(events, self._alerts_of(results, output.groups), key=itemgetter(0)):
            if self.portfolios:  # their alerts about earlier bars go first, however the input was cut
                self._price(results, taken, position, output)
                taken = position
            output.alerts += alerts
        self._price(results, taken, len(results.bars), output)

    def _price(self, results: Results, start: int, stop: int, output: Output) -> None:
        for portfolio in self.portfolios.values() if start < stop else ():
            portfolio.take(results, start, stop, output)

    def _alerts_of(self, results: Results, rows: list[GroupRow]) -> Iterator[tuple[int, list[Alert]]]:
        """Give the bars to their groups, which add to `rows`. Yields the alerts that then go out, by position."""
        if not self._groups:
            yield from results.alerts.items()
            return
        made = Output(groups=rows)
        for position, (series, step, row, alerts) in enumerate(results.each()):
            report = None
            if (group := self._group_with(series)) and row:
                self._give_past(group, step.period)
                report = _report(series, row, step, group.is_short(row.symbol))
            self.pass_on(series, alerts, made, report)
            if made.alerts:
                yield position, made.alerts
                made.alerts = []

    def pass_on(self, series: Series, alerts: Sequence[Alert], output: Output, report: MemberBar | None = None) -> None:
        group = self._group_with(series)
        output.alerts += [alert for alert in alerts if not group or alert.kind != "volatility"]
        if group:
            group.take(report, [alert for alert in alerts if alert.kind == "volatility"], output)

    def reach(self, clock: Clock, output: Output) -> None:
        for group in self._groups.values():
            group.conclude(group.gatherer.reach(clock.time, clock.symbols), output)
        output.alerts += self.watch_list.reach(clock)

    def finish(self, output: Output) -> None:
        for group in self._groups.values():
            group.conclude(group.gatherer.catch_up(), output)
            group.conclude(group.gatherer.close(), output)
        for portfolio in self.portfolios.values():
            portfolio.finish(output)
        output.alerts += self.watch_list.finish()

    def status(self) -> list[GroupRow]:
        """Return the latest row of each group that has had a bar, or whose members have a history."""
        rows = (self._preview(group) if group.awaits_past else group.row for group in self._groups.values())
        return [row for row in rows if row]

    def books(self) -> list[PortfolioRow]:
        """Return the latest row of each portfolio that holds a symbol with a price."""
        return [row for portfolio in self.portfolios.values() if (row := portfolio.status())]

    def hold(self, name: str, positions: tuple[Position, ...], notes: tuple[str, ...] = ()) -> Output:
        """Give a portfolio other positions, and price them now. Bad ones raise InputError and change nothing."""
        output = Output()
        settings = replace(self._portfolio_settings[name], positions=positions, notes=notes)
        self.portfolios[name].hold(settings, output)
        self._portfolio_settings[name] = settings
        return output

    def reprice(self) -> Output:
        """Price the portfolios that have had a warm start or new settings, and hold them against their limits."""
        output = Output()
        for portfolio in self.portfolios.values():
            if portfolio.state.changed:
                portfolio.reprice(output)
        return output

    def alerting(self) -> set[str]:
        """Return the names of the groups and portfolios that have an open alert."""
        groups = {name for name, group in self._groups.items() if group.alerting}
        return groups | {name for name, portfolio in self.portfolios.items() if portfolio.alerting}

    def holding(self) -> int | None:
        """The time of the oldest bar whose alerts wait for a member. A `Clock` that names no symbol ends the wait."""
        waiting = (group.gatherer.state.open.values() for group in self._groups.values() if group.held)
        return min((next(iter(reports)).time for reports in waiting), default=self.watch_list.holding())

    def save(self) -> bytes:
        groups = {name: group.save() for name, group in self._groups.items()}
        portfolios = {name: portfolio.save() for name, portfolio in self.portfolios.items()}
        return encode_state(GroupsState(GROUPS.version, groups, portfolios, self.watch_list.save()))

    def restore(self, checkpoint: bytes) -> None:
        """Go on exactly from a checkpoint. One that cannot be used is a ValueError, and changes nothing."""
        saved = GROUPS.read(decode_state(checkpoint), GroupsState)
        groups = self._fresh()
        portfolios = self._fresh_portfolios()
        try:
            for name in groups.keys() & saved.groups.keys():
                groups[name].restore(saved.groups[name])
            for name in portfolios.keys() & saved.portfolios.keys():
                portfolios[name].restore(saved.portfolios[name])
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError(f"its state is damaged ({error!r})") from None
        self._groups = groups
        self.portfolios = portfolios
        self._previews = {}
        self.watch_list.restore(saved.watch_list)

    def _group_with(self, series: Series) -> "Group | None":
        joins = series.settings.is_first and not series.settings.absolute
        name = joins and (self._group_of.get(series.symbol) or self._group_of.get(None))
        return self._groups[name] if name else None

    def _first_series(self, symbol: str) -> Series | None:
        return self._series[symbol][0] if symbol in self._series else None

    def _give_past(self, group: "Group", before: int) -> None:
        """A group that starts among members with a past learns from the returns that they have kept."""
        if not group.is_new:
            return
        for series, *_ in self._series.values():
            if (member := self._group_with(series)) is None or member.name != group.name or series.row is None:
                continue
            latest = _report(
                series, series.row, Step(pace=series.pace, skew=series.shared.skew), group.is_short(series.symbol)
            )
            if returns := returns_until(series, before - 1):
                periods, moves, _ = returns
                past = replace(latest, history=True, firing=False, log_return=math.nan)
                bars = zip(periods.tolist(), moves.tolist(), strict=True)
                group.gatherer.state.history[series.symbol] = [replace(past, time=at, move=move) for at, move in bars]
        group.is_new = False

    def _preview(self, group: "Group") -> GroupRow | None:
        """Return the row that a group will have once it takes its history. More may come, so a copy takes it now."""
        bars = sum(series.bars for series, *_ in self._series.values())
        if self._previews.get(group.name, (None,))[0] != bars:
            twin = self._fresh()[group.name]
            twin.restore(copy.deepcopy(group.save()))
            self._give_past(twin, LATEST)
            twin.conclude(chain(twin.gatherer.catch_up(), twin.gatherer.close()), Output())
            self._previews[group.name] = bars, twin.row
        return self._previews[group.name][1]

    def _fresh_portfolios(self) -> dict[str, Portfolio]:
        settings = self._portfolio_settings.items()
        return {name: Portfolio(name, each, self._resolved, self._first_series) for name, each in settings}

    def would_restart(self, checkpoint: bytes) -> list[str]:
        """Return the groups that the checkpoint holds with other settings."""
        saved = GROUPS.read(decode_state(checkpoint), GroupsState).groups
        return [name for name, group in self._groups.items() if name in saved and not group.can_go_on_from(saved[name])]

    def _fresh(self) -> "dict[str, Group]":
        if not self._settings:
            return {}
        from streamer.monitor.groups.group import Group  # a monitor without groups never loads the factor model

        return {name: Group(name, settings, self._resolved) for name, settings in self._settings.items()}


def _report(series: Series, row: Row, step: Step, short: bool) -> MemberBar:
    losses = row.value_at_risk, row.expected_shortfall
    if short and losses[1] > losses[0]:
        losses = next_bar_shape(row, step.skew).losses(series.settings.chance, short=True)
    return MemberBar(
        *(row.time, row.symbol, row.dated, row.history, row.move, row.firing),
        *(step.ahead, 1 / step.pace.variance_per_year, alerts_per_bar(series.settings.allowance, step.pace)),
        *(row.pressure, row.log_return),
        risk=(row.next_variance, *losses),
        suspect=step.move.suspect,
        undoes=step.move.undoes,
    )


def _check(name: str, group: GroupSettings) -> None:
    if not name.strip() or name in group.members:
        raise InputError(f"a group needs a name that is not one of its members', not {name!r}")
    if len(set(group.members)) == 1:
        raise InputError(f"the group {name!r} needs at least two members")
    if not 1 <= group.factors <= MOST_FACTORS:
        raise InputError(f"a group can have from 1 to {MOST_FACTORS} factors, not {group.factors}")
    for symbol, weight in group.weights.items():
        if not math.isfinite(weight):
            raise InputError(f"the weight of {symbol!r} must be a finite number, not {weight}")
        if group.members and symbol not in group.members:
            raise InputError(f"{symbol!r} has a weight, but is not a member of the group {name!r}")
