"""Members' alerts are either sent as their own, or folded into one alert about the market."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from detectors import Notice
from streamer.common.wording import percent
from streamer.monitor.alerts import AlertLifeCycle, detector_scores
from streamer.monitor.settings.budget import PLAIN_RULES
from streamer.schema.groups import MarketAlertState
from streamer.schema.records import Alert, DetectorScore, Severity, Status


@dataclass(frozen=True, kw_only=True)
class BarFacts:
    """The group knows these facts about one bar."""

    time: int = 0
    dated: bool = False
    present: int = 0
    firing: set[str] = field(default_factory=set)  # members whose own detectors are in alarm
    carried: set[str] = field(default_factory=set)  # members whose move was mostly what the others imply
    apart: set[str] = field(default_factory=set)  # members whose move was plainly their own
    minor: set[str] = field(default_factory=set)  # members whose detectors passed their thresholds by little
    market: Notice | None = None  # from the detectors on the market's return
    market_firing: bool = False
    factor_rose: bool = False  # the detectors on another factor fired or escalated
    market_return: float = math.nan
    volatility: float = math.nan
    previous_volatility: float = math.nan

    @property
    def market_rose(self) -> bool:
        return self.market is not None and self.market.status != "resolved"


class MarketAlert:
    """This decides for each bar whether the members' alerts are their own, and keeps the market-wide alert."""

    def __init__(self, name: str, state: MarketAlertState) -> None:
        self._name = name
        self.state = state
        self._life_cycle = AlertLifeCycle(name, "volatility", state.alert, topic="market")

    @property
    def firing(self) -> bool:
        return self.state.alert.id is not None

    def judge(self, alerts: Sequence[Alert], facts: BarFacts) -> list[Alert]:
        """Return the notices to send for one bar, given its members' volatility `alerts`."""
        state = self.state
        raised = {alert.symbol: alert for alert in alerts if alert.status in ("firing", "escalated")}
        together = {symbol: alert for symbol, alert in raised.items() if symbol not in facts.apart}
        is_wide = facts.market_rose or len(together) >= max(2.0, math.sqrt(facts.present))
        if not is_wide:
            together = {symbol: alert for symbol, alert in together.items() if symbol in facts.carried}
        rose = is_wide or (facts.factor_rose and len(together) >= 2)
        if not (rose or self.firing):
            together = {}
        state.members = _union(state.members, [*together, *(sorted(facts.carried) if is_wide else ())])
        state.alarmed = _union(state.alarmed, list(together))
        if facts.volatility > state.peak and (self.firing or rose):
            state.peak = facts.volatility
        quiet = together.keys() | {
            symbol for symbol in facts.minor & raised.keys() if not _is_asked_for(raised[symbol])
        }
        sent = [passed for alert in alerts if (passed := self._pass_on(alert, fold=alert.symbol in quiet))]
        if rose:
            return [self._raise(together, facts, is_wide), *sent]
        if self.firing and facts.present and not facts.market_firing:
            if state.alarmed and set(state.alarmed) <= {each.symbol for each in alerts if each.status == "withdrawn"}:
                return [*self._end("withdrawn", facts, "alert withdrawn: the moves were bad prints"), *sent]
            if 2 * len(facts.firing.intersection(state.alarmed)) <= len(state.alarmed):
                figures = f": its volatility is {percent(facts.volatility)}, from a peak of {percent(state.peak)}"
                return [*self._end("resolved", facts, f"has settled{figures * (facts.volatility >= 0)}"), *sent]
        return sent

    def _pass_on(self, alert: Alert, fold: bool) -> Alert | None:
        """Return the member's notice as it is to be sent. The end of an alert is sent only if its start was."""
        state = self.state
        unsent = alert.status == "firing" or alert.symbol in state.folded
        if alert.symbol in state.folded:
            state.folded.remove(alert.symbol)
        if alert.status in ("resolved", "withdrawn"):
            return None if unsent else replace(alert, scope="own")
        if not fold:
            return replace(alert, scope="own", status="firing" if unsent else alert.status)
        if unsent:
            state.folded.append(alert.symbol)
        return None

    def _raise(self, together: Mapping[str, Alert], facts: BarFacts, is_wide: bool) -> Alert:
        notice = facts.market if facts.market_rose else None
        severity: Severity = self.state.alert.severity if self.firing else "warning"
        critical = sum(alert.severity == "critical" for alert in together.values())
        if (notice and notice.severity == "critical") or 2 * critical > facts.present:
            severity = "critical"
        before = notice.previous_volatility if notice else facts.previous_volatility
        if is_wide:
            text = _market_text(self.firing, facts, before, len(together))
        else:
            text = f"has {len(together)} members that turned turbulent together, on a common factor"
        scores = (notice and detector_scores(notice.readings)) or _strongest(list(together.values()))
        fields = self._fields(facts, before)
        return self._life_cycle.announce(facts.time, f"{self._name} {text}", severity, detectors=scores, **fields)

    def _end(self, status: Status, facts: BarFacts, text: str) -> list[Alert]:
        state = self.state
        fields = self._fields(facts, state.peak or math.nan)
        state.members = []
        state.alarmed = []
        state.peak = 0.0
        return self._life_cycle.end(facts.time, f"{self._name} {text}", status, **fields)

    def _fields(self, facts: BarFacts, before: float) -> dict[str, Any]:
        volatilities = {"volatility": facts.volatility, "previous_volatility": before}
        return {"dated": facts.dated, "scope": "market", "members": tuple(sorted(self.state.members)), **volatilities}


def _market_text(escalated: bool, facts: BarFacts, before: float, folded: int) -> str:
    text = f"{'is more turbulent still' if escalated else 'turned turbulent'}, market-wide"
    if facts.volatility >= 0:
        now = percent(facts.volatility)
        change = f"rose from {percent(before)} to" if facts.volatility > before and now != percent(before) else "is"
        move = f"{'-' if facts.market_return < 0 else '+'}{percent(abs(facts.market_return))}"
        text += f": volatility {change} {now} after a common move of {move}"
    return text + f"; this stands for alerts on {folded} of {facts.present} members" * bool(folded)


def _is_asked_for(alert: Alert) -> bool:
    """Return whether it is critical or comes from a plain rule, and so is sent however little the detectors say."""
    return alert.severity == "critical" or any(score.name in PLAIN_RULES for score in alert.detectors)


def _union(known: list[str], new: list[str]) -> list[str]:
    return list(dict.fromkeys(known + new)) if new else known


def _strongest(alerts: list[Alert]) -> tuple[DetectorScore, ...]:
    """Return each detector's highest score among the members."""
    scores = sorted((score for alert in alerts for score in alert.detectors), key=lambda score: score.score)
    return tuple({score.name: score for score in scores}.values())
