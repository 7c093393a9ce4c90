"""A series has the splits, payouts and rolls that the user declared, and those in its tape's columns."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from filters.kernels.records import Table, copy_record
from streamer.common.globs import is_glob, matches
from streamer.common.times import DAY
from streamer.market.calendars import Zone
from streamer.monitor.engine.roster import Roster
from streamer.monitor.engine.series import Series
from streamer.monitor.settings.resolved import ResolvedSettings
from streamer.monitor.stages.actions import ActionsStage, action_table, local_time, pending_actions
from streamer.schema.actions import Action


class _Declared:
    """This indexes actions by the symbols and the patterns that they name."""

    def __init__(self, actions: Iterable[Action]) -> None:
        self.by_name: defaultdict[str, list[Action]] = defaultdict(list)
        for action in actions:
            self.by_name[action.symbol].append(action)
        self._patterns = list(filter(is_glob, self.by_name))

    def names_for(self, symbol: str) -> tuple[str, ...]:
        patterns = (pattern for pattern in self._patterns if pattern != symbol and matches(pattern, symbol))
        return (symbol, *patterns) if symbol in self.by_name else tuple(patterns)


class ActionBook:
    """This points each series at its table of actions. Series that have the same declared ones share a table."""

    def __init__(self, roster: Roster, listed: Sequence[Action]) -> None:
        self._roster = roster
        self._tables: dict[int, Table] = {}  # by handle; kernels know only their addresses, so they are kept alive here
        self.declare(listed)

    def declare(self, listed: Sequence[Action]) -> None:
        """Replace the list of actions from the user's file."""
        self.listed = listed
        self._declared: dict[ResolvedSettings, _Declared] = {}
        self._shared: dict[tuple[ResolvedSettings, tuple[str, ...]], tuple[list[Action], Table]] = {}
        self.attach(self._roster.by_handle.values())

    def take(self, actions: Iterable[Action]) -> None:
        """Add the actions that came with a batch of prices."""
        for symbol, added in _Declared(actions).by_name.items():
            for series in self._roster.series_of([symbol]):
                series.objects[ActionsStage.name] = list(dict.fromkeys([*pending_actions(series), *added]))
                self.attach([series])

    def attach(self, all_series: Iterable[Series]) -> None:
        for series in all_series:
            declared, table = self._declared_for(series)
            if pending := pending_actions(series):
                zone = series.settings.grid.zone
                table = action_table(_merged(declared, pending, zone), zone)
            if table.count or series.handle in self._tables:
                self._tables[series.handle] = table
                copy_record(series.handles[series.handle].actions, table)

    def _declared_for(self, series: Series) -> tuple[list[Action], Table]:
        settings = series.settings
        if (declared := self._declared.get(settings)) is None:
            declared = self._declared[settings] = _Declared([*settings.actions, *self.listed])
        names = declared.names_for(series.symbol)
        if (settings, names) not in self._shared:
            # An action that is declared twice, as by a flag and in the file, is taken once.
            distinct = {(each.time, each.kind, each.size): each for name in names for each in declared.by_name[name]}
            self._shared[settings, names] = [*distinct.values()], action_table(distinct.values(), settings.grid.zone)
        return self._shared[settings, names]


def _merged(declared: Sequence[Action], from_tape: Sequence[Action], zone: Zone) -> list[Action]:
    """Where both have an action of one kind on one day, keep the declared one, unless the tape's step is larger."""
    days: defaultdict[tuple[str, int], tuple[list[Action], list[Action]]] = defaultdict(lambda: ([], []))
    for side, actions in enumerate((declared, from_tape)):
        for action in actions:
            days[action.kind, local_time(action, zone) // DAY][side].append(action)

    def step(actions: Sequence[Action]) -> float:
        return sum(abs(each.size or 0) for each in actions if each.kind != "split") if actions else -1.0

    return [action for sides in days.values() for action in max(sides, key=step)]
