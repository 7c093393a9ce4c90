"""Whose move was it? Members' alerts either pass as their own, or are folded into one alert about the market."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from detectors import Notice
from streamer.common.times import format_time
from streamer.market.saved import Saved
from streamer.monitor.alerts import alert_id, percent
from streamer.monitor.records import ALERT_SCHEMA, Alert, DetectorScore, Severity, Status


@dataclass(frozen=True, kw_only=True)
class Scene:
    """What the group knows of one bar."""

    time: int = 0
    dated: bool = False
    present: int = 0
    firing: set[str] = field(default_factory=set)  # members whose own detectors are in alarm
    carried: set[str] = field(default_factory=set)  # members whose move was mostly what the others imply
    apart: set[str] = field(default_factory=set)  # members whose move was plainly their own
    market: Notice | None = None  # from the detectors on the market's return
    market_firing: bool = False
    factor_rose: bool = False  # the detectors on another factor fired or escalated
    market_return: float = math.nan
    volatility: float = math.nan
    previous_volatility: float = math.nan

    @property
    def market_rose(self) -> bool:
        return self.market is not None and self.market.status != "resolved"


class Triage(Saved):
    def __init__(self, name: str) -> None:
        self._name = name
        self.id: str | None = None  # of the open market-wide alert
        self.severity: Severity = "warning"
        self.members: list[str] = []  # who has taken part in it
        self.alarmed: list[str] = []  # those of them whose own alerts it stands for
        self.peak = 0.0
        self.folded: list[str] = []  # members with an open alert that was never sent

    def judge(self, alerts: Sequence[Alert], scene: Scene) -> list[Alert]:
        """The notices to send for one bar, given its members' volatility `alerts`."""
        raised = {alert.symbol: alert for alert in alerts if alert.status in ("firing", "escalated")}
        together = {symbol: alert for symbol, alert in raised.items() if symbol not in scene.apart}
        wide = scene.market_rose or len(together) >= max(2.0, math.sqrt(scene.present))
        if not wide:
            together = {symbol: alert for symbol, alert in together.items() if symbol in scene.carried}
        rose = wide or (scene.factor_rose and len(together) >= 2)
        if not (rose or self.id):
            together = {}
        self.members = _union(self.members, [*together, *(sorted(scene.carried) if wide else ())])
        self.alarmed = _union(self.alarmed, list(together))
        if scene.volatility > self.peak and (self.id or rose):
            self.peak = scene.volatility
        own = [passed for alert in alerts if (passed := self._pass_on(alert, fold=alert.symbol in together))]
        if rose:
            return [self._raise(together, scene, wide), *own]
        if self.id and scene.present and not scene.market_firing:
            if self.alarmed and set(self.alarmed) <= {one.symbol for one in alerts if one.status == "withdrawn"}:
                return [self._end("withdrawn", scene, "alert withdrawn: the moves were bad prints"), *own]
            if 2 * len(scene.firing.intersection(self.alarmed)) <= len(self.alarmed):
                figures = f": its volatility is {percent(scene.volatility)}, from a peak of {percent(self.peak)}"
                return [self._end("resolved", scene, f"has settled{figures * (scene.volatility >= 0)}"), *own]
        return own

    def _pass_on(self, alert: Alert, fold: bool) -> Alert | None:
        """Whoever heard an alert fire hears it end, and nobody hears the end of one that was folded."""
        unheard = alert.status == "firing" or alert.symbol in self.folded
        if alert.symbol in self.folded:
            self.folded.remove(alert.symbol)
        if alert.status in ("resolved", "withdrawn"):
            return None if unheard else replace(alert, scope="own")
        if not fold:
            return replace(alert, scope="own", status="firing" if unheard else alert.status)
        if unheard:
            self.folded.append(alert.symbol)
        return None

    def _raise(self, together: Mapping[str, Alert], scene: Scene, wide: bool) -> Alert:
        status: Status = "escalated" if self.id else "firing"
        self.id = self.id or alert_id(self._name, "market", scene.time)
        notice = scene.market if scene.market_rose else None
        critical = sum(alert.severity == "critical" for alert in together.values())
        if (notice and notice.severity == "critical") or 2 * critical > scene.present:
            self.severity = "critical"
        before = notice.previous_volatility if notice else scene.previous_volatility
        if wide:
            text = _story(status, scene, before, len(together))
        else:
            text = f"has {len(together)} members that turned turbulent together, on a common factor"
        readings = notice.readings if notice else ()
        scores = [DetectorScore(*each) for each in readings if math.isfinite(each.score + each.threshold)]
        return self._alert(status, scene, text, before, scores or _strongest(list(together.values())))

    def _end(self, status: Status, scene: Scene, text: str) -> Alert:
        alert = self._alert(status, scene, text, self.peak or math.nan, [])
        self.id, self.severity, self.members, self.alarmed, self.peak = None, "warning", [], [], 0.0
        return alert

    def _alert(self, status: Status, scene: Scene, text: str, before: float, scores: list[DetectorScore]) -> Alert:
        assert self.id is not None
        return Alert(
            schema=ALERT_SCHEMA,
            id=self.id,
            kind="volatility",
            status=status,
            severity=self.severity,
            symbol=self._name,
            time=format_time(scene.time, scene.dated),
            volatility=scene.volatility if scene.volatility >= 0 else None,
            previous_volatility=before if before >= 0 else None,
            detectors=tuple(scores),
            message=f"{self._name} {text}",
            scope="market",
            members=tuple(sorted(self.members)),
        )


def _story(status: Status, scene: Scene, before: float, folded: int) -> str:
    text = f"{'is more turbulent still' if status == 'escalated' else 'turned turbulent'}, market-wide"
    if scene.volatility >= 0:
        now = percent(scene.volatility)
        change = f"rose from {percent(before)} to" if scene.volatility > before and now != percent(before) else "is"
        move = f"{'-' if scene.market_return < 0 else '+'}{percent(abs(scene.market_return))}"
        text += f": volatility {change} {now} after a common move of {move}"
    return text + f"; this stands for alerts on {folded} of {scene.present} members" * bool(folded)


def _union(known: list[str], new: list[str]) -> list[str]:
    return list(dict.fromkeys(known + new)) if new else known


def _strongest(alerts: list[Alert]) -> list[DetectorScore]:
    """Each detector's highest score among the members."""
    scores = sorted((score for alert in alerts for score in alert.detectors), key=lambda score: score.score)
    return list({score.name: score for score in scores}.values())
