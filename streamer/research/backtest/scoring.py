"""This module works out the scores of a finished replay."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import msgspec
import numpy as np

from streamer.common.times import iso_time
from streamer.common.wording import counted
from streamer.market.turbulence import AHEAD
from streamer.monitor.settings import Settings
from streamer.research.backtest import truth
from streamer.research.backtest.alert_scorer import AlertScorer, MarkedAlerts
from streamer.research.backtest.events import PlacedEvent
from streamer.research.backtest.evidence import Evidence
from streamer.research.backtest.forecasts import ForecastScorer, symbol_forecast
from streamer.research.backtest.outside_forecasts import OutsideForecast
from streamer.research.backtest.recorder import OTHER_BUDGETS
from streamer.research.backtest.storms.scoring import StormTest
from streamer.research.backtest.track import Track
from streamer.schema.records import Alert
from streamer.schema.scores import (
    AlertScores,
    BudgetScore,
    Counts,
    EventOutcome,
    ForecastScores,
    Miss,
    Outcome,
    RuleComparison,
    Scores,
    SymbolScores,
)


class Backtest:
    """This scores a finished replay. `tracks` come from a monitor that also tried `OTHER_BUDGETS`.

    `alerts` are all that it sent. Nothing before the time `since` is scored.
    """

    def __init__(
        self,
        tracks: Sequence[Track],
        alerts: Sequence[Alert],
        evidence: Evidence,
        since: int | None = None,
        outside: Mapping[str, OutsideForecast] = {},
    ) -> None:
        self.tracks = tracks
        self._known = evidence.about(tracks)
        self._withdrawn = {alert.id for alert in alerts if alert.status == "withdrawn"}
        self._ends = {alert.id: iso_time(alert.time) for alert in alerts if alert.has_ended}
        self.truths = self._known.truths(since=since)
        self.notices = _by_track(tracks, alerts)
        self._scorer = AlertScorer(tracks, self.truths)
        self.marks = self._scorer.mark([np.array([bar for bar, _ in own], np.int64) for own in self.notices])
        self.z_marks = self._scorer.z_rule(self.marks)[1]
        starts = [each.start for each in self.truths]
        self.forecasts = ForecastScorer(tracks, starts, self._known.variances or [None] * len(tracks), outside)
        said = {
            track.symbol: [(alert, bool(track.bad_print[bar])) for bar, alert in own]
            for track, own in zip(tracks, self.notices, strict=True)
        }
        self.storms = StormTest(intraday, said) if (intraday := self._known.storm_truths(since=since)) else None

    def scores(self, settings: Settings, undated: bool = False, **others: Any) -> Scores:
        """`others` are the fields of the scores that are worked out elsewhere."""
        numbers = range(len(self.tracks))
        forecasts = self.forecasts
        return Scores(
            settings=changed_settings(settings),
            alerts=self._alerts(),
            budgets=self._budgets(),
            forecasts=ForecastScores(bars=forecasts.bars, models=forecasts.scores(), gain_over=forecasts.gains()),
            symbols={self.tracks[number].symbol: self._symbol(number) for number in numbers},
            outcomes=sorted((each for n in numbers for each in self.outcomes(n)), key=lambda each: each.time),
            misses=sorted((each for n in numbers for each in self.misses(n)), key=lambda each: each.time),
            storms=self.storms.scores() if self.storms else None,
            events=list(self._events()),
            undated=undated,
            **others,
        )

    def outcomes(self, number: int) -> Iterator[Outcome]:
        track, true, marks = self.tracks[number], self.truths[number], self.marks[number]
        right = dict(zip(marks.scored.tolist(), marks.right.tolist(), strict=True))
        for bar, alert in self.notices[number]:
            after = slice(bar + 1, bar + 1 + AHEAD)
            is_sound = ~track.bad_print[after]
            verdict: Any = "too early" if bar < true.start else "too recent" if bar >= true.stop else "repeat"
            if bar in right:
                verdict = "right" if right.pop(bar) else "withdrawn" if track.bad_print[bar] else "wrong"
            yield Outcome(
                id=alert.id,
                symbol=track.symbol,
                time=alert.time,
                severity=alert.severity,
                message=alert.message,
                verdict=verdict,
                turbulence=float(true.ratio[bar]),
                change=float(track.log_return[after][is_sound].sum()) if after.stop <= len(track) else math.nan,
                withdrawn=bool(track.bad_print[bar]),
            )

    def misses(self, number: int) -> Iterator[Miss]:
        track, true = self.tracks[number], self.truths[number]
        notices = self.notices[number]
        for place in np.flatnonzero(np.isnan(self.marks[number].delays)).tolist():
            episode = true.episodes[place]
            onset = int(track.time[episode.onset])
            earlier = (alert.id for bar, alert in notices if bar < episode.onset)
            inside = (alert.time for bar, alert in notices if episode.first <= bar <= episode.last)
            late = (alert.time for bar, alert in notices if 0 < bar - episode.last <= truth.NEAR)
            yield Miss(
                symbol=track.symbol,
                time=track.time_of(episode.onset),
                label=episode.label,
                turbulence=float(np.fmax.reduce(true.ratio[episode.first : episode.last + 1])),
                already_firing=any(self._ends.get(identity, math.inf) > onset for identity in earlier),
                z_rule_caught=not math.isnan(self.z_marks[number].delays[place]),
                first=track.time_of(episode.first),
                last=track.time_of(episode.last),
                withdrawn_alert=next(inside, None),
                late_alert=next(late, None),
            )

    def event_bars(self, number: int) -> list[int]:
        """Return where each of a track's listed events begins, scored or not."""
        return [event.onset for event in self._known.events[number]] if self._known.events else []

    def _events(self) -> Iterator[EventOutcome]:
        numbers = {track.symbol: number for number, track in enumerate(self.tracks)}
        places = [{episode.onset: at for at, episode in enumerate(true.episodes)} for true in self.truths]
        firsts: dict[tuple[int, int], PlacedEvent] = {}
        for event in self._known.listed:
            outcome = partial(EventOutcome, line=event.line, symbol=event.symbol, time=event.time, label=event.label)
            if not event.bars:
                yield outcome(verdict="outside")
                continue
            number = numbers[event.symbol]
            bar = event.bars.onset
            track = self.tracks[number]
            first = firsts.setdefault((number, bar), event)
            outcome = partial(outcome, onset=track.time_of(bar), counted_with=None if first is event else first.line)
            if (at := places[number].get(bar)) is None:
                yield outcome(verdict="too early")
                continue
            delay = float(self.marks[number].delays[at])
            yield outcome(
                verdict="missed" if math.isnan(delay) else "caught",
                alert=next((alert.time for own, alert in self.notices[number] if own == bar + delay), None),
                delay=delay if event.bars.timed else math.nan,
                z_rule_caught=not math.isnan(self.z_marks[number].delays[at]),
            )

    def _alerts(self) -> AlertScores:
        scorer = self._scorer
        known = self._known
        scored = zip(self.truths, self.notices, strict=True)
        sent = {(each.id, each.time) for true, own in scored for bar, each in own if true.start <= bar < true.stop}
        early = sum(map(len, known.events)) - sum(len(true.episodes) for true in self.truths) if known.events else 0
        return AlertScores(
            **msgspec.structs.asdict(scorer.compare(self.marks)),
            against=known.against,
            deseasonalised=any(track.intraday for track in self.tracks),
            bars=scorer.bars,
            period=scorer.period,
            budget=scorer.budget,
            chance=scorer.chance,
            sent=len(sent),
            withdrawn=len(self._withdrawn & {identity for identity, _ in sent}),
            unscored_events=sum(not event.bars for event in known.listed) + early,
        )

    def _budgets(self) -> list[BudgetScore]:
        scorer = self._scorer
        comparisons: dict[float, RuleComparison] = {1.0: scorer.compare(self.marks)}
        for number, trial in enumerate(OTHER_BUDGETS):
            comparisons[trial.multiple] = scorer.compare(scorer.mark([track.trials[number] for track in self.tracks]))
        return [
            BudgetScore(**msgspec.structs.asdict(comparison), budget=multiple * scorer.budget)
            for multiple, comparison in sorted(comparisons.items())
        ]

    def _symbol(self, number: int) -> SymbolScores:
        track = self.tracks[number]
        return SymbolScores(
            bars=len(track),
            warm_up=min(self.truths[number].start, len(track)),
            first=track.time_of(0),
            last=track.time_of(-1),
            episodes=len(self.truths[number].episodes),
            volmon=_counts(self.marks[number]),
            z_rule=_counts(self.z_marks[number]),
            forecast_bars=len(self.forecasts.times[number]),
            forecasts={name: symbol_forecast(losses) for name, losses in self.forecasts.by_symbol[number].items()},
            absolute=track.absolute,
        )


def changed_settings(settings: Settings) -> dict[str, Any]:
    """Return the model, and the settings that differ from the defaults. The daemon's may hold secrets, and stay out."""
    default = Settings()
    changed = {
        key: value for key in Settings.__struct_fields__ if (value := getattr(settings, key)) != getattr(default, key)
    }
    changed |= {key: list(changed[key]) for key in ("groups", "portfolios") if key in changed}
    if settings.schedule:
        changed["schedule"] = counted(len(settings.schedule), "event")
    return {"model": settings.model} | changed


def _counts(marks: MarkedAlerts) -> Counts:
    right = int(marks.right.sum())
    return Counts(notices=len(marks.notices), scored=len(marks.scored), right=right, caught=marks.caught)


def _by_track(tracks: Sequence[Track], alerts: Sequence[Alert]) -> list[list[tuple[int, Alert]]]:
    """Return the notices that fire or escalate, each with its bar. A market-wide one counts for each of its members.

    One at a look inside a bar counts for that bar.
    """
    found: dict[str, list[tuple[int, Alert]]] = {track.symbol: [] for track in tracks}
    by_symbol = {track.symbol: track for track in tracks}
    for alert in alerts:
        if alert.kind == "volatility" and alert.status in ("firing", "escalated"):
            time = iso_time(alert.time)
            for symbol in (alert.members or ()) if alert.scope == "market" else (alert.symbol,):
                if (track := by_symbol.get(symbol)) is None:
                    continue
                bar = track.bars_before(time + 1) - 1 if alert.scope == "market" else track.bars_before(time)
                if bar >= 0:
                    found[symbol].append((min(bar, len(track) - 1), alert))
    return list(found.values())
