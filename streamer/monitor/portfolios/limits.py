"""A portfolio's alerts: risk above its limit, a loss beyond its value at risk, and positions without a price."""

from collections.abc import Sequence

from streamer.common.wording import listed, money
from streamer.monitor.alerts import AlertLifeCycle
from streamer.schema.portfolios import LimitsState, UnpricedState
from streamer.schema.records import Alert, DetectorScore, PortfolioRow, Severity

_RELEASE = 0.9  # of the limit; risk must fall this far, so that hovering at the limit does not flap
_WORSE = 1.5  # of the limit or the value at risk, it is critical; of the last notice's figure, it is news
_NAMED = 3


class Limits:
    """Keeps one portfolio's two `risk` alerts."""

    def __init__(self, name: str, state: LimitsState) -> None:
        self._name, self._state = name, state
        self._limit = AlertLifeCycle(name, "risk", state.limit, topic="limit")
        self._loss = AlertLifeCycle(name, "risk", state.loss, topic="loss")

    @property
    def firing(self) -> bool:
        return bool(self._state.limit.id or self._state.loss.id)

    def judge_risk(self, row: PortfolioRow, risk: float, limit: float | None, span: str) -> list[Alert]:
        """`risk` is the value at risk that the limit is for, over `span`."""
        state, currency = self._state, row.currency
        figure = f"{self._name} value at risk{span} is {money(risk, currency)}"
        if limit is None:
            return self._limit.end(row.time, f"{self._name} no longer has a limit.", dated=row.dated)
        if risk < _RELEASE * limit:
            return self._limit.end(
                row.time, f"{figure}, back under its limit of {money(limit, currency)}.", dated=row.dated
            )
        if not risk > (_WORSE * state.told_risk if state.limit.id else limit):
            return []
        state.told_risk, largest = risk, [each for each in row.positions[:_NAMED] if each.share > 0]
        shares = listed([f"{each.symbol} ({each.share:.0%})" for each in largest])
        message = f"{figure}, above its limit of {money(limit, currency)}. Most of it comes from {shares}."
        return [
            _announce(self._limit, row, message, DetectorScore("var_limit", risk, limit), [p.symbol for p in largest])
        ]

    def judge_loss(
        self, row: PortfolioRow, loss: float, risk: float, losers: Sequence[tuple[str, float]], new_period: bool
    ) -> list[Alert]:
        """`loss` is that of the day so far, or of a longer bar, and `risk` the value at risk that it began with."""
        state, currency, ended = self._state, row.currency, []
        if new_period:
            ended = self._loss.end(
                row.time, f"{self._name}: the loss beyond its value at risk is past.", dated=row.dated
            )
        if not loss > (_WORSE * state.told_loss if state.loss.id else risk) > 0:
            return ended
        state.told_loss, largest = loss, [each for each in losers[:_NAMED] if each[1] > 0]
        amounts = listed([f"{symbol} ({money(amount, None)})" for symbol, amount in largest])
        message = f"{self._name} lost {money(loss, currency)}, beyond its value at risk of {money(risk, currency)}."
        message += f" The largest losses are in {amounts}."
        return [*ended, _announce(self._loss, row, message, DetectorScore("loss", loss, risk), [s for s, _ in largest])]

    def withdraw(self, row: PortfolioRow, limit_too: bool) -> list[Alert]:
        """A bad print raised the loss alert, and perhaps the other."""
        message = f"{self._name} alert withdrawn: the move was a bad print"
        life_cycles = (self._loss, self._limit) if limit_too else (self._loss,)
        return [alert for each in life_cycles for alert in each.end(row.time, message, "withdrawn", dated=row.dated)]


def _announce(life: AlertLifeCycle, row: PortfolioRow, message: str, score: DetectorScore, names: list[str]) -> Alert:
    severity: Severity = "critical" if score.score >= _WORSE * score.threshold else "warning"
    return life.announce(row.time, message, severity, dated=row.dated, detectors=(score,), members=tuple(names))


def judge_prices(
    name: str, state: UnpricedState, time: int, dated: bool, unpriced: Sequence[str], stale: Sequence[str]
) -> list[Alert]:
    """The `data` alert of a portfolio or a group whose figures lack a holding, or rest on its old price."""
    life, names = AlertLifeCycle(name, "data", state.alert, topic="unpriced"), (*unpriced, *stale)
    news, state.told = not set(names) <= set(state.told), list(names)
    if not names:
        return life.end(time, f"{name} has a price for every holding again.", dated=dated)
    if not news:
        return []
    message = f" has no price or forecast for {listed(unpriced)}, which its figures leave out." * bool(unpriced)
    if stale:
        message += f"{' It' * bool(unpriced)} holds {listed(stale)} at an old price: no new one has come."
    return [life.announce(time, name + message, dated=dated, members=names)]
