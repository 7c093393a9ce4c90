"""All of a monitor's groups, and which symbol belongs to which."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from streamer.common.errors import InputError
from streamer.market.observations import Clock
from streamer.monitor.resolved import ResolvedSettings
from streamer.monitor.series import Series
from streamer.monitor.settings import GroupSettings
from streamer.schema.codec import decode_state, encode_state
from streamer.schema.formats import GROUPS
from streamer.schema.groups import GroupsState, MemberBar
from streamer.schema.records import MOST_FACTORS, Alert, GroupRow, Output, Row

if TYPE_CHECKING:
    from streamer.monitor.groups.group import Group


class Groups:
    """Sends each member's bars and alerts to its group. Making one raises InputError for groups that cannot work."""

    def __init__(self, settings: Mapping[str, GroupSettings], resolved: ResolvedSettings) -> None:
        self._settings, self._resolved = settings, resolved
        self._group_of: dict[str | None, str] = {}  # each symbol's group; under None, that of the symbols not listed
        for name, group in settings.items():
            _check(name, group)
            for symbol in group.members or (None,):
                if (other := self._group_of.setdefault(symbol, name)) != name:
                    shared = repr(symbol) if symbol else "every symbol, as neither lists its members"
                    raise InputError(
                        f"a symbol can be in one group only, but {other!r} and {name!r} both take {shared}"
                    )
        self._groups = self._fresh()

    def __bool__(self) -> bool:
        return bool(self._groups)

    def take(self, series: Series, row: Row | None, alerts: Sequence[Alert], output: Output) -> None:
        """Add a series' alerts to `output`, but for those that its group must judge first."""
        name = series.settings.is_first and (self._group_of.get(series.symbol) or self._group_of.get(None))
        output.alerts += [alert for alert in alerts if not name or alert.kind != "volatility"]
        if name:
            report = None
            if row:
                facts = row.time, row.symbol, row.dated, row.history, row.move, row.firing
                ahead = 1.0 if math.isnan(row.move) else series.ahead
                report = MemberBar(*facts, ahead, series.bar_years(), series.budget())
            self._groups[name].take(report, [alert for alert in alerts if alert.kind == "volatility"], output)

    def reach(self, clock: Clock, output: Output) -> None:
        for group in self._groups.values():
            group.conclude(group.gatherer.reach(clock.time, clock.symbols), output)

    def finish(self, output: Output) -> None:
        for group in self._groups.values():
            group.conclude(group.gatherer.catch_up(), output)
            group.conclude(group.gatherer.close(), output)

    def status(self) -> list[GroupRow]:
        """The latest row of each group that has had a bar."""
        return [group.row for group in self._groups.values() if group.row]

    def alerting(self) -> set[str]:
        """The names of the groups that have an open alert."""
        return {name for name, group in self._groups.items() if group.market_alert.firing}

    def holding(self) -> int | None:
        """The time of the oldest bar whose alerts wait for a member. A `Clock` that names no symbol ends the wait."""
        waiting = (group.gatherer.state.open.values() for group in self._groups.values() if group.held)
        return min((next(iter(reports)).time for reports in waiting), default=None)

    def save(self) -> bytes:
        return encode_state(GroupsState(GROUPS.version, {name: group.save() for name, group in self._groups.items()}))

    def restore(self, checkpoint: bytes) -> None:
        """Go on exactly from a checkpoint. One that cannot be used is a ValueError, and changes nothing."""
        saved, groups = GROUPS.read(decode_state(checkpoint), GroupsState).groups, self._fresh()
        try:
            for name in groups.keys() & saved.keys():
                groups[name].restore(saved[name])
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError(f"its state is damaged ({error!r})") from None
        self._groups = groups

    def would_restart(self, checkpoint: bytes) -> list[str]:
        """The groups that the checkpoint holds with other settings."""
        saved = GROUPS.read(decode_state(checkpoint), GroupsState).groups
        return [name for name, group in self._groups.items() if name in saved and not group.can_go_on_from(saved[name])]

    def _fresh(self) -> "dict[str, Group]":
        if not self._settings:
            return {}
        from streamer.monitor.groups.group import Group  # a monitor without groups never loads the factor model

        return {name: Group(name, settings, self._resolved) for name, settings in self._settings.items()}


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
