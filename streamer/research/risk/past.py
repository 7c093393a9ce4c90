"""This module works out what today's positions would have made on past bars, and over named windows of the past."""

import copy
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Self

import numpy as np

from filters.types import Floats
from streamer.common.times import DAY, format_time
from streamer.monitor.portfolios.holdings import midnight
from streamer.monitor.portfolios.lines import CONSTANT
from streamer.monitor.portfolios.members import MemberBars, Members
from streamer.monitor.portfolios.stress import stress_result
from streamer.monitor.portfolios.valuation import Valuation
from streamer.schema.portfolios import StressSettings
from streamer.schema.records import StressResult
from streamer.schema.risk import PastDay

_WORST_DAYS = 10
_CELLS_AT_ONCE = 100_000  # of bars times lines
_LATE_START = 5  # bars after the first series' start
_LONGEST_CLOSURE = 7 * DAY

# Each runs from one close to another.
CRISES = {
    name: StressSettings(start=date.fromisoformat(start), end=date.fromisoformat(end))
    for name, start, end in (
        ("Black Monday 1987", "1987-10-13", "1987-10-19"),
        ("Russia and LTCM 1998", "1998-07-17", "1998-08-31"),
        ("September 2001", "2001-09-10", "2001-09-21"),
        ("Lehman 2008", "2008-09-12", "2008-10-10"),
        ("US downgrade 2011", "2011-07-22", "2011-08-08"),
        ("Swiss franc 2015", "2015-01-14", "2015-01-16"),
        ("Brexit vote 2016", "2016-06-23", "2016-06-27"),
        ("Volatility spike 2018", "2018-01-26", "2018-02-08"),
        ("Covid 2020", "2020-02-19", "2020-03-23"),
    )
}


class PastReturns:
    """This holds the members' returns in every period, with a column for each member. Bad prints are left out."""

    def __init__(self, batches: list[MemberBars], members: Members) -> None:
        bars = np.frombuffer(b"".join(batch.tobytes() for batch in batches), members.latest.dtype)
        self._symbols = members.symbols
        self._periods, rows = np.unique(bars["period"], return_inverse=True)
        self._times = np.zeros(len(self._periods), np.int64)
        self._times[rows] = bars["time"]
        self._is_daily = bool(np.all(self._periods % DAY == 0))
        shape = len(self._periods), len(members.symbols) + 1
        self._returns, self._volatility_changes = np.zeros(shape), np.zeros(shape)
        self._first = np.full(shape[1], shape[0])  # the row of each member's first return, and that of its last
        self._last = np.full(shape[1], -1)
        self.counts = np.bincount(bars["member"], minlength=shape[1])  # of each member's bars
        by_member = np.split(np.argsort(bars["member"], kind="stable"), self.counts.cumsum()[:-1])
        for member, own in enumerate(by_member):
            own = own[~np.roll(bars["undoes"][own], -1)]
            if len(own):
                self._first[member], self._last[member] = rows[own[0]], rows[own[-1]]
                self._returns[rows[own], member] = np.nan_to_num(bars["log_return"][own])
                levels = np.log(np.maximum(bars["volatility"][own], 1e-300))
                self._volatility_changes[rows[own[1:]], member] = np.nan_to_num(np.diff(levels))

    def for_members(self, members: Members) -> Self:
        """Return the same returns with the columns of other members. Those that are new have none."""
        places = {symbol: place for place, symbol in enumerate(self._symbols)}
        columns = [*(places.get(symbol, CONSTANT) for symbol in members.symbols), CONSTANT]
        other = copy.copy(self)
        other._symbols = members.symbols
        for name in "_returns", "_volatility_changes", "_first", "_last", "counts":
            setattr(other, name, getattr(self, name)[..., columns])
        return other

    def worst_days(self, valuation: Valuation) -> list[PastDay]:
        """Return the bars on which the lines would have lost most."""
        step = max(_CELLS_AT_ONCE // len(valuation.values), 1)
        parts = (slice(start, start + step) for start in range(0, len(self._periods), step))
        totals = np.concatenate(
            [_profits(valuation, self._returns[part], self._volatility_changes[part]).sum(axis=1) for part in parts]
        )
        days = []
        for row in np.argsort(totals, kind="stable")[: min(_WORST_DAYS, int((totals < 0).sum()))].tolist():
            profits = _profits(valuation, self._returns[row], self._volatility_changes[row])
            loser = valuation.lines.symbols[profits.argmin()]
            missing = [self._symbols[member] for member in valuation.lines.members if self._first[member] > row]
            days.append(PastDay(self._time(row), float(totals[row]), loser, float(profits.min()), missing))
        return days

    def late_starts(self, valuation: Valuation) -> dict[str, str]:
        """Return the time of the first return of each series that began well after the others."""
        members = valuation.lines.members
        late = members[self._first[members] > self._first[members].min() + _LATE_START]
        return {self._symbols[member]: self._time(self._first[member]) for member in late}

    def windows(self, valuation: Valuation, tests: Mapping[str, StressSettings]) -> Iterator[StressResult]:
        """Replay each window on the lines as one sudden move. A series without prices all through it is held still."""
        members = valuation.lines.members
        for name, test in tests.items():
            if test.start and test.end:
                start, end = midnight(test.start) + DAY, midnight(test.end) + DAY
                rows = slice(*self._periods.searchsorted([start, end]))
                begun, lasting = self._periods.searchsorted([start + _LONGEST_CLOSURE, end - _LONGEST_CLOSURE])
                covered = (self._first < begun) & (self._last >= lasting) & (rows.stop > rows.start)
                moves = (each[rows].sum(axis=0) * covered for each in (self._returns, self._volatility_changes))
                missing = tuple(self._symbols[member] for member in members if not covered[member])
                yield stress_result(name, valuation.lines, _profits(valuation, *moves), missing)

    def _time(self, row: int) -> str:
        return format_time(self._periods.item(row), True) if self._is_daily else format_time(self._times.item(row))


def _profits(valuation: Valuation, returns: Floats, volatility_changes: Floats) -> Floats:
    market = valuation.market
    return valuation.profits(market.moved(returns)._replace(volatility=market.volatility * np.exp(volatility_changes)))
