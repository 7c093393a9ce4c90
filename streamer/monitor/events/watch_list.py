"""A watch list takes in the sizes of its series' moves, and gives out the events of each budget."""

from collections.abc import Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from filters.kernels.addresses import address_of
from filters.kernels.plain import as_plain, fill
from streamer.common.rates import AlertRate, budget_name
from streamer.common.times import DAY
from streamer.market.observations import Clock
from streamer.monitor.engine.results import Results
from streamer.monitor.engine.roster import Roster
from streamer.monitor.events import moments
from streamer.monitor.events.budget import Budget
from streamer.monitor.events.moments import LEAST_LIST, Entry, Moment
from streamer.monitor.events.table import ListTable
from streamer.monitor.settings import Settings
from streamer.monitor.settings.budget import DEFAULT_BUDGET, DEFAULT_RATES, passes_any_budget
from streamer.schema.codec import decode_layout, encode_layout
from streamer.schema.events import BudgetState, WatchListState
from streamer.schema.records import Alert, Output
from streamer.schema.symbol import SeriesState
from streamer.schema.ticks import LATEST, NEVER

_ENTRY_LAYOUT = encode_layout(Entry.numpy_type)


class WatchList:
    """The events of the settings' own budget replace the symbols' alerts. Those of the `others` go beside them."""

    def __init__(self, settings: Settings, others: Iterable[str], roster: Roster) -> None:
        self._main = budget_name(settings.budget)  # the name of the settings' own budget
        self._always = settings.always
        self.names = sorted(set(filter(None, (self._main, *others))))
        self.table = ListTable(roster, settings.tags)
        self._gathering = self.table.gathering
        self.restore(WatchListState())

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def is_asked_for(self) -> bool:
        """Whether a budget was set, as the default one is not."""
        return any(name != DEFAULT_BUDGET for name in self.names)

    @property
    def is_long(self) -> bool:
        """Whether the default budget holds."""
        return self._gathering.listed >= LEAST_LIST

    def take(self, results: Results) -> dict[int, list[Alert]]:
        """Return the notices of events, by the position of the bar before which they go out."""
        steps = results.steps
        notices = dict[int, list[Alert]]()
        position = 0
        self.table.make_room(int(results.bars["symbol"].max()))
        if self._is_restored:
            self._reopen_moment()
        while position < len(steps):
            position = moments.gather(address_of(self._gathering), steps.ctypes.data, position, len(steps))
            if self._gathering.needs_judging:
                notices.setdefault(position, []).extend(self._judge())
        if results.bars["history"].any():
            self._learn_history(results)
        return notices

    def reach(self, clock: Clock) -> list[Alert]:
        """Note that nothing more will come up to the clock's time, from its symbols or else from any."""
        moment = self._gathering.open
        if not moment.count or clock.time < moment.time or 0 < len(clock.symbols) < self._gathering.listed:
            return []
        moments.close(self._gathering)
        return self._judge() if self._gathering.needs_judging else []

    def finish(self) -> list[Alert]:
        return self.reach(Clock(LATEST, ()))

    def holding(self) -> int | None:
        """Return the time of a moment that may be an event, and waits for more of the list."""
        moment = self._gathering.open
        return moment.time if moment.count and moments.may_be_told(self._gathering) else None

    def sort_out(self, output: Output) -> None:
        """Leave in `alerts` what the settings' own budget allows, and move the other budgets' events to `events`."""
        output.is_list = self.is_long
        output.events += [alert for alert in output.alerts if alert.budget not in (None, self._main)]
        output.alerts = [
            sent for alert in output.alerts if alert.budget in (None, self._main) and (sent := self._let_out(alert))
        ]

    def forget(self, handle: int) -> None:
        if self.table.size(handle):
            self.table.put(handle, Entry())

    def save_entry(self, handle: int, state: SeriesState) -> None:
        if self.table.size(handle):
            state.listed, state.listed_layout = bytes(self.table.entry(handle)), _ENTRY_LAYOUT

    def restore_entry(self, handle: int, state: SeriesState) -> None:
        """An entry that was saved with other fields is loaded by their names."""
        if not (self and state.listed_layout):
            return
        entry = Entry()
        saved = np.frombuffer(state.listed, decode_layout(state.listed_layout)).reshape(())
        if state.listed_layout == _ENTRY_LAYOUT:
            entry.as_array()[...] = saved
        else:
            fill(entry.as_array(), as_plain(saved))
        entry.moment = 0
        self.table.put(handle, entry)

    def save(self) -> WatchListState:
        self._add_passed_peaks()
        self.state.time = max(self.state.time, self._gathering.closed.time)
        return self.state

    def restore(self, state: WatchListState) -> None:
        """A budget that is gone has its events closed by the next moment."""
        self.state = state
        self._is_restored = state.time != NEVER
        self._budgets: dict[str, Budget] = {}
        self._gathering.told_until = state.time
        self._gathering.wake_at = NEVER

    def budgets(self) -> Sequence[Budget]:
        """The default one is made once there are bars, on whose length its rate depends."""
        for name in self.names:
            if name == DEFAULT_BUDGET:
                if not self._gathering.listed:
                    continue
                lengths = self.table.entries["latest"]["length"]
                rate = AlertRate.parse(DEFAULT_RATES[bool(((lengths > 0) & (lengths < DAY)).any())])
            else:
                rate = AlertRate.parse(name)
            if name not in self._budgets or self._budgets[name].rate != rate:
                self._budgets[name] = Budget(name, rate, self.state.budgets.setdefault(name, BudgetState()), self.table)
        return list(self._budgets.values())

    def _let_out(self, alert: Alert) -> Alert | None:
        """Return the notice as it is to be sent, or None if the budget withholds it. Withheld ids are remembered."""
        withheld = self.state.withheld
        if alert.kind != "volatility" or alert.budget:
            return alert
        if alert.has_ended or not self._main or passes_any_budget(alert, self._always):
            if alert.id not in withheld:
                return alert
            withheld.discard(alert.id)
            return None if alert.has_ended else replace(alert, status="firing")
        if alert.status == "firing":
            withheld.add(alert.id)
        return None

    def _judge(self) -> list[Alert]:
        state = self._gathering
        notices = list[Alert]()
        state.needs_judging = False
        budgets = self.budgets()
        has_gone_back, state.has_gone_back = state.has_gone_back, False
        if has_gone_back:
            self.state.time = state.closed.time
        self._add_passed_peaks()
        for name in self.state.budgets.keys() - self.names:
            gone = Budget(name, AlertRate(1, "day"), self.state.budgets.pop(name), self.table)
            notices += gone.close(state.closed.time, "its budget is no longer set")
        for budget in budgets:
            if has_gone_back:
                budget.go_back_to(state.closed.time)
            if budget.name != DEFAULT_BUDGET or self.is_long or budget.state.events:
                notices += budget.judge(state.closed)
            else:
                budget.learn(state.closed)
        state.wake_at = min(budget.wake_at for budget in budgets)
        state.largest_gate, state.mean_gate = map(min, zip(*(budget.thresholds for budget in budgets), strict=True))
        return notices

    def _add_passed_peaks(self) -> None:
        state = self._gathering
        if state.passed.largest:
            for budget in self._budgets.values():
                budget.peaks.add(state.passed.time, state.passed.largest, state.passed_mean)
            state.passed = Moment()
            state.passed_mean = 0.0

    def _reopen_moment(self) -> None:
        """The bars that had come after the last complete moment were saved with their series."""
        self._is_restored = False
        for handle in np.flatnonzero(self.table.entries["latest"]["time"] > self.state.time).tolist():
            if self.table.size(handle) and not self.table.listing(handle).history:
                moments.join(self._gathering, self.table.entry(handle))

    def _learn_history(self, results: Results) -> None:
        """A warm start comes one symbol after another, so it shows the largest sizes, and not their mean."""
        listings = results.steps["listing"]
        listings = listings[results.bars["history"] & (listings["size"] > 0)]
        for budget in self.budgets() if len(listings) else ():
            budget.peaks.add_many(listings["time"], listings["size"])
            budget.state.thresholds = None
        self._gathering.wake_at = NEVER
