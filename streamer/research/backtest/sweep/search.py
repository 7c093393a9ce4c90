"""This module runs each configuration of a sweep, and chooses the best."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from filters.types import Floats, Integers
from streamer.common.errors import InputError
from streamer.common.times import DAY, format_time
from streamer.monitor.settings import Settings
from streamer.research.backtest.alert_scorer import AlertScorer
from streamer.research.backtest.evidence import Evidence
from streamer.research.backtest.recorder import OTHER_BUDGETS
from streamer.research.backtest.scoring import Backtest, changed_settings
from streamer.research.backtest.storms.scorer import StormScorer
from streamer.research.backtest.storms.truth import FEWEST_DAYS
from streamer.research.backtest.sweep.grid import Grid, Model, describe
from streamer.research.backtest.sweep.jobs import Job
from streamer.research.backtest.sweep.workers import Run
from streamer.research.backtest.track import Track
from streamer.research.statistics import forecast_gain
from streamer.schema.scores import Candidate, CandidateStorms, Gain, StormScore, Sweep


@dataclass(frozen=True)
class SweepResult:
    """This holds what a sweep found, with the settings that won."""

    sweep: Sweep
    winner: Settings
    backtest: Backtest  # of the winner, on the later period


@dataclass(frozen=True)
class _Entry:
    """These are one configuration's results, on the bars of the first model's tracks, so that all are scored alike."""

    settings: Settings
    alerts: list[Integers]
    log_scores: list[Floats]

    @property
    def model(self) -> str:
        return str(Model(self.settings.model, self.settings.parameters))


def search(grid: Grid, symbols: Sequence[str], run: Run, evidence: Evidence, test_from: int | None) -> SweepResult:
    """Every model is causal, so one pass over all the tape serves both periods. Only the winner is replayed again."""
    tracks, entries = _run_grid(grid, symbols, run)
    known = evidence.about(tracks)
    by_storms = known.against != "events" and all(track.intraday for track in tracks)
    scored = (StormScorer(known.storm_truths()) if by_storms else AlertScorer(tracks, known.truths())).times
    if by_storms and not len(scored):
        raise InputError(f"the tapes are too short to sweep: that takes {FEWEST_DAYS} days of prices, and a warm-up")
    cut = _middle(scored) if test_from is None else test_from
    earlier, later = AlertScorer(tracks, known.truths(until=cut)), AlertScorer(tracks, known.truths(since=cut))
    storms = [StormScorer(known.storm_truths(*span)) for span in ((None, cut), (cut, None))] if by_storms else []
    lengths = [period.days for period in storms] or [earlier.bars, later.bars]
    if not all(lengths):
        side = "from" if lengths[0] else "before"
        raise InputError(f"no bars are left to score {side} {format_time(cut, cut % DAY == 0)}, after the warm-up")

    chooser = storms[0] if storms else earlier

    def merit(entry: _Entry) -> float:
        score = chooser.score(_marks(chooser, entry))
        return (score.score if isinstance(score, StormScore) else score.f1).value

    ranked = sorted(entries, key=lambda entry: -np.nan_to_num(merit(entry)))
    best = ranked[0]
    sweep = Sweep(
        test_from=format_time(cut, cut % DAY == 0),
        winner={key: value for key, value in changed_settings(best.settings).items() if key != "schedule"},
        enough=chooser.has_enough(_marks(chooser, best)),
        candidates=[_candidate(entry, best, earlier, later, storms) for entry in ranked],
        log_score_gains=_log_score_gains(entries, best, later),
        left_out=dict(grid.left_out),
    )
    replays = list(run([Job(track.symbol, best.settings, OTHER_BUDGETS, grid.own) for track in tracks]))
    alerts = [alert for done in replays for alert in done.alerts]
    backtest = Backtest([done.track for done in replays if done.track], alerts, evidence, cut)
    return SweepResult(sweep, best.settings, backtest)


def _run_grid(grid: Grid, symbols: Sequence[str], run: Run) -> tuple[list[Track], list[_Entry]]:
    results = run([Job(symbol, each.settings, each.trials, grid.own) for each in grid.passes for symbol in symbols])
    tracks: list[Track] = []
    entries = []
    for each in grid.passes:
        own = {done.track.symbol: done.track for done in itertools.islice(results, len(symbols)) if done.track}
        tracks = tracks or list(own.values())
        pairs = [(track, own[track.symbol]) for track in tracks]
        log_scores = [_log_scores_on(*pair) for pair in pairs]
        for number, settings in enumerate(each.candidates):
            alerts = [track.bars_at(mine.time[mine.trials[number]]) for track, mine in pairs]
            entries.append(_Entry(settings, alerts, log_scores))
    return tracks, entries


def _log_scores_on(track: Track, other: Track) -> Floats:
    bars = other.bars_at(track.time)
    usable = (other.time[bars] == track.time) & np.isfinite(other.scale[bars]) & ~other.bad_print[bars]
    return np.where(usable, other.log_score[bars], math.nan)


def _middle(times: Integers) -> int:
    """Return the time that halves the scored bars: a midnight, where the tapes are long enough for that."""
    if not len(times):
        raise InputError("the tapes are too short to sweep: no bars are left to score after the warm-up")
    middle = int(np.sort(times)[len(times) // 2])
    return middle - middle % DAY if np.ptp(times) > 20 * DAY else middle


def _candidate(
    entry: _Entry, best: _Entry, earlier: AlertScorer, later: AlertScorer, storms: Sequence[StormScorer]
) -> Candidate:
    return Candidate(
        model=entry.model,
        detectors=describe(entry.settings.detectors),
        alert_rate=entry.settings.alert_rate or "",
        storms=CandidateStorms(**_in_each_period(entry, best, storms)) if storms else None,
        **_in_each_period(entry, best, [earlier, later]),
    )


def _in_each_period(entry: _Entry, best: _Entry, scorers: Sequence[AlertScorer | StormScorer]) -> dict[str, Any]:
    """Return the entry's score, and its gain over the best entry, in the earlier period and in the later."""
    figures: dict[str, Any] = {}
    for period, scorer in zip(("earlier", "later"), scorers, strict=True):
        marks = _marks(scorer, entry)
        figures[period] = scorer.score(marks)
        figures[f"{period}_gain"] = scorer.difference(marks, _marks(scorer, best))
    return figures


def _marks(scorer: AlertScorer | StormScorer, entry: _Entry) -> list[Any]:
    return scorer.mark_bars(entry.alerts) if isinstance(scorer, StormScorer) else scorer.mark(entry.alerts)


def _log_score_gains(entries: Sequence[_Entry], best: _Entry, later: AlertScorer) -> dict[str, Gain]:
    def scored(entry: _Entry) -> Floats:
        cases = zip(entry.log_scores, later.cases, strict=True)
        return np.concatenate([own[truth.start :][: len(truth)] for own, (_, truth) in cases])

    found = {}
    for model, entry in {entry.model: entry for entry in entries if entry.model != best.model}.items():
        gains = scored(entry) - scored(best)
        both = np.isfinite(gains)
        found[model] = forecast_gain(gains[both], np.unique(later.times[both], return_inverse=True)[1])
    return found
