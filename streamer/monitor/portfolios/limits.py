"""This module alerts on a portfolio's figure above its limit, a loss beyond its value at risk, and doubtful data."""

import math
from collections.abc import Callable, Mapping, Sequence

from streamer.common.errors import InputError
from streamer.common.wording import listed, money
from streamer.monitor.alerts import AlertLifeCycle
from streamer.monitor.portfolios.wording import limit_amount, worst_stress
from streamer.monitor.settings import PortfolioSettings
from streamer.monitor.settings.rules import Horizon
from streamer.schema.portfolios import LimitsState, LimitState, UnpricedState
from streamer.schema.records import Alert, DetectorScore, LimitUse, PortfolioRow, Severity

_RELEASE = 0.9  # of the limit; a figure must fall this far, so that hovering at the limit does not flap
_WORSE = 1.5  # times its limit, a figure is critical; times the last notice's figure, it raises another
_NAMED = 3  # the most positions or warnings that a message gives
_MEASURES = {
    "var_limit": "value at risk",
    "es_limit": "expected shortfall",
    "stress_limit": "stress loss",
    "gross_limit": "gross value",
    "concentration_limit": "concentration",
}


class LimitSettings:
    """These are the limits that a portfolio has. One that cannot work raises InputError."""

    def __init__(self, name: str, settings: PortfolioSettings, horizons: Sequence[Horizon]) -> None:
        self.var_limit = settings.var_limit
        self._limits = {key: limit for key in _MEASURES if (limit := getattr(settings, key)) is not None}
        if not 0 < self._limits.get("concentration_limit", 1) <= 1:
            raise InputError(f"the concentration_limit of {name!r} is a fraction: for 25%, write 0.25")
        for key, limit in self._limits.items():
            if not 0 < limit < math.inf:
                raise InputError(f"the {key} of {name!r} must be an amount of money above 0")
        if settings.stress_limit and not settings.stress:
            raise InputError(f"the stress_limit of {name!r} needs a stress test: add one, as with --shock '*=-10%'")
        horizon = Horizon.parse(settings.limit_horizon) if settings.limit_horizon else None
        if horizon and horizon not in horizons:
            raise InputError(f"the limit_horizon of {name!r} must be one of `horizons`: add {horizon.name!r} there")
        self._horizon = horizons.index(horizon) if horizon else None
        span = f" over {horizon.name}" if horizon else ""
        self._measures = _MEASURES | {key: _MEASURES[key] + span for key in ("var_limit", "es_limit")}

    def are_those_of(self, row: PortfolioRow) -> bool:
        """Return whether a row was made with these limits. One of 0.2.0 has only its limit on the value at risk."""
        had = {use.name: use.limit for use in row.limits} | ({"var_limit": row.var_limit} if row.var_limit else {})
        return had == self._limits

    def uses(self, row: PortfolioRow, concentration: Callable[[], float]) -> tuple[LimitUse, ...]:
        """Return each limit with the row's figure, which is NaN while there is none."""
        if not self._limits:
            return ()
        worst = worst_stress(row)
        figures = dict(zip(("var_limit", "es_limit"), losses_over(row, self._horizon), strict=True))
        figures["stress_limit"] = max(-worst.pnl, 0.0) if worst else math.nan if row.gross else 0.0
        figures["gross_limit"] = row.gross
        figures["concentration_limit"] = concentration() if "concentration_limit" in self._limits else math.nan
        if row.unpriced and not row.positions:
            figures = dict.fromkeys(figures, math.nan)
        return tuple(
            LimitUse(key, self._measures[key], figures[key], limit, figures[key] > limit)
            for key, limit in self._limits.items()
        )


def losses_over(row: PortfolioRow, horizon: int | None) -> tuple[float, ...]:
    """Return the value at risk and expected shortfall over a horizon or the next bar; NaN until every member has it."""
    if horizon is None:
        return row.value_at_risk, row.expected_shortfall
    return row.horizons[3 * horizon + 1 : 3 * horizon + 3] or (math.nan, math.nan)


class Limits:
    """This raises and ends one portfolio's `risk` alerts."""

    def __init__(self, name: str, state: LimitsState) -> None:
        self._name = name
        self._state = state
        self._loss = AlertLifeCycle(name, "risk", state.loss, topic="loss")
        self._limits = {key: state.others.setdefault(key, LimitState()) for key in _MEASURES if key != "var_limit"}
        self._limits["var_limit"] = LimitState(state.limit, state.told_risk)

    @property
    def breached(self) -> set[str]:
        """The limits that have an open alert."""
        return {key for key, state in self._limits.items() if state.alert.id}

    @property
    def firing(self) -> bool:
        return bool(self.breached or self._state.loss.id)

    def judge_limits(self, row: PortfolioRow) -> list[Alert]:
        alerts = [alert for use in row.limits for alert in self._judge_limit(row, use)]
        for key in sorted(self.breached - {use.name for use in row.limits}):
            message = f"{self._name} no longer has a limit on its {_MEASURES[key]}."
            alerts += self._life_cycle(key).end(row.time, message, dated=row.dated)
        self._state.told_risk = self._limits["var_limit"].told
        return alerts

    def _judge_limit(self, row: PortfolioRow, use: LimitUse) -> list[Alert]:
        state = self._limits[use.name]
        has_ended = state.alert.id and use.figure < _RELEASE * use.limit
        if not (has_ended or use.figure > (max(_WORSE * state.told, use.limit) if state.alert.id else use.limit)):
            return []
        figure, limit = (limit_amount(use, each, row.currency) for each in (use.figure, use.limit))
        message = f"{self._name} {use.measure} is {figure}, "
        life_cycle = self._life_cycle(use.name)
        if has_ended:
            return life_cycle.end(row.time, f"{message}back under its limit of {limit}.", dated=row.dated)
        state.told = use.figure
        cause, names = _cause(row, use)
        message += f"above its limit of {limit}. {cause}"
        return [_announce(life_cycle, row, message, DetectorScore(use.name, use.figure, use.limit), names)]

    def _life_cycle(self, key: str) -> AlertLifeCycle:
        return AlertLifeCycle(self._name, "risk", self._limits[key].alert, topic=key.removeprefix("var_"))

    def judge_loss(
        self, row: PortfolioRow, loss: float, risk: float, losses: Mapping[str, float], new_period: bool
    ) -> list[Alert]:
        """`loss` is that of the day so far, or of a longer bar, and `risk` the value at risk that it began with."""
        state = self._state
        currency = row.currency
        ended = []
        if new_period:
            past = f"{self._name}: the loss beyond its value at risk is past."
            ended = self._loss.end(row.time, past, dated=row.dated)
        if not loss > (_WORSE * state.told_loss if state.loss.id else risk) > 0:
            return ended
        state.told_loss = loss
        largest = [each for each in sorted(losses.items(), key=lambda each: -each[1])[:_NAMED] if each[1] > 0]
        amounts = listed([f"{symbol} ({money(amount, None)})" for symbol, amount in largest])
        message = f"{self._name} lost {money(loss, currency)}, beyond its value at risk of {money(risk, currency)}."
        message += f" The largest losses are in {amounts}."
        return [*ended, _announce(self._loss, row, message, DetectorScore("loss", loss, risk), [s for s, _ in largest])]

    def withdraw(self, row: PortfolioRow, limit_too: bool) -> list[Alert]:
        """Withdraw the loss alert, and perhaps those of the limits, since a bad print raised them."""
        message = f"{self._name} alert withdrawn: the move was a bad print"
        life_cycles = [self._loss, *map(self._life_cycle, self._limits if limit_too else ())]
        return [alert for each in life_cycles for alert in each.end(row.time, message, "withdrawn", dated=row.dated)]


def _cause(row: PortfolioRow, use: LimitUse) -> tuple[str, list[str]]:
    """Return a sentence on what a figure comes from, and the positions that it names."""
    if use.name == "stress_limit" and (worst := worst_stress(row)):
        return f"The worst test is {worst.name}.", [worst.largest_loser or ""]
    if use.name in ("gross_limit", "concentration_limit"):
        largest = sorted(row.positions, key=lambda each: -abs(each.value))[:_NAMED]
        values = listed([f"{each.symbol} ({money(each.value, None)})" for each in largest])
        return f"The largest positions are {values}.", [each.symbol for each in largest]
    largest = [each for each in row.positions[:_NAMED] if each.share > 0]
    shares = listed([f"{each.symbol} ({each.share:.0%})" for each in largest])
    return f"Most of it comes from {shares}.", [each.symbol for each in largest]


def _announce(life: AlertLifeCycle, row: PortfolioRow, message: str, score: DetectorScore, names: list[str]) -> Alert:
    severity: Severity = "critical" if score.score >= _WORSE * score.threshold else "warning"
    return life.announce(row.time, message, severity, dated=row.dated, detectors=(score,), members=tuple(names))


def judge_prices(
    name: str, state: UnpricedState, time: int, dated: bool, unpriced: Sequence[str], stale: Sequence[str]
) -> list[Alert]:
    """Return the `data` alert of a portfolio or a group whose figures lack a holding, or rest on its old price."""
    life = AlertLifeCycle(name, "data", state.alert, topic="unpriced")
    names = (*unpriced, *stale)
    has_new_name = not set(names) <= set(state.told)
    state.told = list(names)
    if not names:
        return life.end(time, f"{name} has a price for every holding again.", dated=dated)
    if not has_new_name:
        return []
    message = f" has no price or forecast for {listed(unpriced)}, which its figures leave out." * bool(unpriced)
    if stale:
        message += f"{' It' * bool(unpriced)} holds {listed(stale)} at an old price: no new one has come."
    return [life.announce(time, name + message, dated=dated, members=names)]


def judge_notes(state: UnpricedState, row: PortfolioRow) -> list[Alert]:
    """Keep the `data` alert of a portfolio whose positions are in doubt, as when they disagree with their file."""
    if not (row.notes or state.told):
        return []
    life = AlertLifeCycle(row.name, "data", state.alert, topic="notes")
    told = set(state.told)
    fresh = [note for note in row.notes if note not in told]
    state.told = list(row.notes)
    if not row.notes:
        return life.end(row.time, f"{row.name} has no more doubts about its positions.", dated=row.dated)
    more = f" There are {len(fresh) - _NAMED:,} more such warnings." * (len(fresh) > _NAMED)
    return [life.announce(row.time, f"{row.name}: {' '.join(fresh[:_NAMED])}{more}", dated=row.dated)] if fresh else []
