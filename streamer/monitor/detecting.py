"""All that can raise one series' volatility alert: the detectors on either clock, and the plain rules."""

import math
from collections.abc import Sequence

import msgspec

from detectors import Notice, Reading, Watch
from detectors.levels import Levels
from detectors.move_rule import MoveRule, PricePoint
from detectors.storms.watch import StormWatch
from streamer.market.intraday import Intraday
from streamer.monitor.series import Leg, Series, Step
from streamer.schema.records import Severity
from streamer.schema.symbol import DetectorsState, MoveRuleState

_EARLY_PRESSURE = 3.0  # inside an open daily bar, a detector must pass its threshold by this much
_EARLY_WORSE = 1.5  # and the move must grow by this factor before it is told again
_CRITICAL_TIMES_NORMAL = 2.0  # a doubling from an unusual calm is no reason to act now
_MULTIPLE_HOLDS = 1.0  # hours; the next hour's volatility changes by the minute, and a rule must not flap with it


class Finding(msgspec.Struct, gc=False):
    """Why a person is to be told of a step."""

    severity: Severity = "warning"
    readings: tuple[Reading, ...] = ()
    start: PricePoint | None = None  # where the move began, if a move rule says


class Detectors:
    """One series' detectors and rules. Several may fire on one step, and together they make one finding.

    `names` are the detectors to use in place of those in the series' settings.
    """

    def __init__(self, series: Series, names: Sequence[str] | None = None) -> None:
        if series.filter is None:
            raise ValueError("it has detectors but no model")
        self._series, settings = series, series.settings
        by_bars, by_clock = settings.detectors_for(isinstance(series.timeline, Intraday), names)
        self._watch = None if by_bars is None else Watch(series.filter, *by_bars, settings.levels, settings.own)
        self._storms = None if by_clock is None else StormWatch(*by_clock)
        self._share = 0.5 if by_clock and by_bars and by_bars.budgeted else 1.0  # of the budget, for each of the two
        self._multiples, self._multiple_until = Levels(settings.multiples), 0.0
        self._gap = Levels([gap] if (gap := settings.settings.implied_gap) else [])
        self._moves = {limit: MoveRule(limit.size, limit.direction) for limit in settings.moves}
        self._moving = False  # a move rule holds the alert open
        self._told_early = 0.0  # the size of the move that was told inside the open bar
        self.notice: Notice | None = None  # what the detectors that count in bars said of the last step

    @property
    def firing(self) -> bool:
        """Whether anything holds the alert open."""
        watching = (self._watch and self._watch.firing) or (self._storms and self._storms.firing)
        return bool(watching or self._multiples.passed or self._gap.passed or self._moving or self._told_early)

    @property
    def pressure(self) -> float:
        """The strongest detector against its threshold, so 1 is where one fires."""
        return max(self._watch.pressure if self._watch else 0.0, self._storms.pressure if self._storms else 0.0)

    @property
    def readings(self) -> tuple[Reading, ...]:
        return (self._storms.readings if self._storms else ()) + (self._watch.readings if self._watch else ())

    def judge(self, step: Step, budget: float) -> Finding | None:
        """Take a step that has a leg. `budget` is in alerts a bar."""
        leg, now, timeline = step.leg, step.conditions, self._series.timeline
        assert leg is not None and timeline is not None
        findings: list[Finding] = []
        if self._storms and step.outlook and now:
            daily = budget * self._share * timeline.state.bars_per_day
            suspect = step.move is not None and step.move.suspect
            if found := self._storms.update(step.outlook, now.coming_size, timeline.day_hours, daily, suspect):
                findings.append(Finding(*found))
        if self._watch:
            self.notice = self._count_in_bars(self._watch, step, budget * self._share)
            if self.notice and self.notice.status != "resolved":
                wild = now is not None and now.volatility >= _CRITICAL_TIMES_NORMAL * now.normal
                findings.append(Finding(self.notice.severity if wild else "warning", self.notice.readings))
        if self._multiples.levels and now:
            findings += self._above_normal(now.volatility / now.normal, leg.end.clock)
        if self._gap.levels and step.row and (level := self._gap.newly_passed(gap := abs(step.row.implied_gap))):
            findings.append(Finding(readings=(Reading("implied_gap", gap, level),)))
        if self._moves:
            findings += self._moved(leg)
        if not findings:
            return None
        return Finding(
            "critical" if any(each.severity == "critical" for each in findings) else "warning",
            tuple(reading for each in findings for reading in each.readings),
            findings[-1].start,
        )

    def dismiss(self) -> None:
        """Forget the open alert, without a notice."""
        for watch in self._watch, self._storms:
            if watch:
                watch.dismiss()
        self._multiples.passed, self._gap.passed, self._moving, self._told_early = 0.0, 0.0, False, 0.0
        for rule in self._moves.values():
            rule.holds_until = -math.inf

    def save(self) -> DetectorsState:
        moves = [
            MoveRuleState(limit.size, limit.direction, limit.span, list(rule.lows), list(rule.highs), rule.holds_until)
            for limit, rule in self._moves.items()
        ]
        watch, storms = self._watch.save() if self._watch else None, self._storms.save() if self._storms else None
        multiple = self._multiples.passed, self._multiple_until
        return DetectorsState(watch, storms, multiple, moves, self._told_early, self._gap.passed)

    def restore(self, state: DetectorsState, *, rewinding: bool = False) -> None:
        """Go on from a saved state; what is new since then starts afresh. Rewinding does not refund the budget."""
        for watch, saved in (self._watch, state.watch), (self._storms, state.storms):
            if watch and saved:
                (watch.rewind if rewinding else watch.restore)(saved)
        if self._storms and not state.storms and not self._watch:
            self._storms.firing = bool(state.watch and state.watch["episode"])  # it takes over the open alert
        if self._multiples.levels:
            self._multiples.passed, self._multiple_until = state.multiple
        self._told_early, self._gap.passed = state.told_early, state.gap if self._gap.levels else 0.0
        saved_rules = {(saved.size, saved.direction, saved.span): saved for saved in state.moves}
        for limit, rule in self._moves.items():
            if kept := saved_rules.get((limit.size, limit.direction, limit.span)):
                rule.restore(kept.lows, kept.highs, kept.holds_until)

    def _count_in_bars(self, watch: Watch, step: Step, budget: float) -> Notice | None:
        """At a look, the bar is judged as if it closed now. Its close then repeats nothing that was told early."""
        if step.estimate is not None and step.row:
            notice = watch.update(step.row.move, step.estimate, budget, step.annualiser)
            told, self._told_early = self._told_early, 0.0
            repeats = notice and notice.status != "resolved" and abs(step.row.log_return) < _EARLY_WORSE * told
            return None if repeats else notice
        look = step.look
        if look is None or step.look_estimate is None or abs(look.log_return) < _EARLY_WORSE * self._told_early:
            return None
        before = watch.save()
        notice = watch.update(
            look.log_return / math.sqrt(look.bars * look.factor), step.look_estimate, budget, step.annualiser
        )
        urgent = notice is not None and notice.status != "resolved" and watch.pressure >= _EARLY_PRESSURE
        watch.restore(before)
        if urgent:
            self._told_early = abs(look.log_return)
        return notice if urgent else None

    def _above_normal(self, times_normal: float, clock: float) -> list[Finding]:
        held = self._multiples.passed if clock < self._multiple_until else 0.0
        if (level := self._multiples.newly_passed(max(times_normal, held))) is None:
            return []
        self._multiple_until = clock + _MULTIPLE_HOLDS
        return [Finding(readings=(Reading("times_normal", times_normal, level),))]

    def _moved(self, leg: Leg) -> list[Finding]:
        timeline, findings = self._series.timeline, []
        assert timeline is not None
        for limit, rule in self._moves.items():
            if start := rule.update(leg.start, leg.end, timeline.hours_in(limit.span, limit.in_weeks)):
                size = abs(math.expm1(min(leg.end.log_price - start.log_price, 700)))
                findings.append(Finding(readings=(Reading("move", size, limit.size),), start=start))
        self._moving = any(leg.end.clock < rule.holds_until for rule in self._moves.values())
        return findings
