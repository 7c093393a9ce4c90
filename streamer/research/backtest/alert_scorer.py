"""This module scores alerts against what really happened, whichever rule raised them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from filters.types import Floats, Integers
from streamer.market.turbulence import mean_behind
from streamer.research.backtest.track import Mask, Track
from streamer.research.backtest.truth import Truth
from streamer.research.statistics import (
    BlockBootstrap,
    harmonic_mean,
    percentile_figures,
    share,
    spaced_out,
    widest,
    wilson,
)
from streamer.schema.scores import AlertScore, Confusion, Measures, RuleComparison

PAUSE = 10  # bars after a scored alert in which another is not scored, so that repeats do not raise a score
FEWEST_CASES = 10  # two rules cannot be compared on fewer alerts than this, or fewer episodes
FEWEST_BARS = 1000  # nor if the longest series has fewer scored bars than this
_SHORTEST_BLOCK = 125  # bars
_Z_RANGE = (1.0, 30.0)
_HALVINGS = 20


@dataclass(frozen=True)
class MarkedAlerts:
    """This records how one rule did on one symbol."""

    notices: Integers  # bars
    scored: Integers
    right: Mask  # of those scored
    delays: Floats  # for each episode; NaN where it was missed

    @property
    def caught(self) -> int:
        return int(np.isfinite(self.delays).sum())


class AlertScorer:
    """This scores alerts. Its intervals come from resampling blocks of calendar time, which hold all symbols."""

    def __init__(self, tracks: Sequence[Track], truths: Sequence[Truth]) -> None:
        self.cases = list(zip(tracks, truths, strict=True))
        self._truths = truths
        self.period = "day" if tracks and all(track.intraday for track in tracks) else "year"
        self.bars = sum(map(len, truths))
        self.times = np.concatenate([track.time[truth.start :][: len(truth)] for track, truth in self.cases])
        self._bootstrap = BlockBootstrap(self.times, max(map(len, truths), default=0) // _SHORTEST_BLOCK)
        self.blocks = self._bootstrap.blocks
        self._periods = sum(
            len(truth) / (track.bars_per_day if self.period == "day" else track.bars_per_year)
            for track, truth in self.cases
        )

    @property
    def budget(self) -> float:
        """The budget is in the unit of `AlertScore.rate`."""
        return share(sum(len(truth) * track.budget for track, truth in self.cases), self._periods)

    @property
    def chance(self) -> float:
        """The precision of alerts at random times."""
        return share(sum(truth.right[truth.start :][: len(truth)].sum() for _, truth in self.cases), self.bars)

    def mark(self, alerts: Sequence[Integers]) -> list[MarkedAlerts]:
        """`alerts` has the bars of each symbol's notices."""
        return [_mark(*case, bars) for case, bars in zip(self.cases, alerts, strict=True)]

    def z_rule(self, rival: Sequence[MarkedAlerts]) -> tuple[float, list[MarkedAlerts]]:
        """Return the threshold at which the z-score rule alerts as often as `rival` in hindsight, and its marks."""
        if not (wanted := sum(len(marks.scored) for marks in rival)):
            return math.nan, self.mark([marks.scored for marks in rival])
        low, high = _Z_RANGE
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            fired = [bars[scores > middle] for bars, scores in self._z_scores]
            scored = sum(len(spaced_out(_within(*each), PAUSE)) for each in zip(self._truths, fired, strict=True))
            low, high = (middle, high) if scored > wanted else (low, middle)
        # The rule's repeats catch episodes as its rival's do, but are not counted as notices.
        return middle, [replace(marks, notices=marks.scored) for marks in self.mark(fired)]

    def compare(self, marks: Sequence[MarkedAlerts]) -> RuleComparison:
        threshold, rival = self.z_rule(marks)
        return RuleComparison(
            volmon=self.score(marks),
            z_rule=self.score(rival),
            z_threshold=threshold,
            difference=self.difference(marks, rival),
            enough=self.has_enough(marks) and self.has_enough(rival),
        )

    def score(self, marks: Sequence[MarkedAlerts]) -> AlertScore:
        scored, right, episodes, caught, *_ = (int(total) for total in self._by_block(marks).sum(axis=0))
        figures = percentile_figures(self._resampled(marks), self.has_enough(marks))
        # Resampling a few cases that all went one way gives no width, so Wilson's interval is the narrowest.
        figures["precision"] = widest(figures["precision"], wilson(right, scored))
        figures["recall"] = widest(figures["recall"], wilson(caught, episodes))
        notices = sum(len(each.notices) for each in marks)
        return AlertScore(
            notices=notices,
            rate=share(notices, self._periods),
            scored=scored,
            right=right,
            episodes=episodes,
            caught=caught,
            confusion=self._confusion(marks, episodes, caught),
            **figures,
        )

    def difference(self, marks: Sequence[MarkedAlerts], other: Sequence[MarkedAlerts]) -> Measures:
        """Return `marks` less `other`, resampled in pairs."""
        ours, theirs = self._resampled(marks), self._resampled(other)
        gaps = {name: ours[name] - theirs[name] for name in ours}
        return Measures(**percentile_figures(gaps, self.has_enough(marks) and self.has_enough(other)))

    def has_enough(self, marks: Sequence[MarkedAlerts]) -> bool:
        counts = sum(len(each.scored) for each in marks), sum(len(each.delays) for each in marks)
        return self.blocks * _SHORTEST_BLOCK >= FEWEST_BARS and min(counts) >= FEWEST_CASES

    @cached_property
    def _z_scores(self) -> list[tuple[Integers, Floats]]:
        """The bars on which any threshold could fire, and each one's move over the usual size."""
        found = []
        for track, _ in self.cases:
            with np.errstate(divide="ignore", invalid="ignore"):
                scores = np.abs(track.moves) / np.sqrt(mean_behind(track.moves**2))
            bars = np.flatnonzero(scores > _Z_RANGE[0])
            found.append((bars, scores[bars]))
        return found

    def _by_block(self, marks: Sequence[MarkedAlerts]) -> Floats:
        """Tally each block's alerts scored, those right, episodes, those caught, those timed, and the delays."""
        alerts, episodes = [], []
        for (track, truth), each in zip(self.cases, marks, strict=True):
            alerts.append((track.time[each.scored], (np.ones(len(each.scored)), each.right)))
            caught = np.isfinite(each.delays)
            timed = caught & np.array([episode.timed for episode in truth.episodes], bool)
            onsets = track.time[[episode.onset for episode in truth.episodes]]
            episodes.append((onsets, (np.ones(len(onsets)), caught, timed, np.where(timed, each.delays, 0.0))))
        return np.hstack([self._bootstrap.tally(alerts), self._bootstrap.tally(episodes)])

    def _resampled(self, marks: Sequence[MarkedAlerts]) -> dict[str, Floats]:
        scored, right, episodes, caught, timed, delay = self._bootstrap.totals(self._by_block(marks))
        with np.errstate(invalid="ignore"):
            shares = {"precision": right / scored, "recall": caught / episodes, "delay": delay / timed}
        return shares | {"f1": harmonic_mean(shares["precision"], shares["recall"])}

    def _confusion(self, marks: Sequence[MarkedAlerts], episodes: int, caught: int) -> Confusion:
        wrong = calm_bars = 0
        for (track, truth), each in zip(self.cases, marks, strict=True):
            calm = np.ones(len(track), bool)
            for episode in truth.episodes:
                calm[episode.first : episode.last + 1] = False
            wrong += int(calm[each.scored[~each.right]].sum())
            calm_bars += int(calm[truth.start :][: len(truth)].sum())
        missed = episodes - caught
        quiet = max(calm_bars // PAUSE - wrong, 0)
        return Confusion(
            true_positives=caught,
            false_negatives=missed,
            false_positives=wrong,
            true_negatives=quiet,
            positive_predictive_value=share(caught, caught + wrong),
            negative_predictive_value=share(quiet, quiet + missed),
            sensitivity=share(caught, episodes),
            specificity=share(quiet, quiet + wrong),
            accuracy=share(caught + quiet, episodes + quiet + wrong),
        )


def _within(truth: Truth, bars: Integers) -> Integers:
    return bars[(bars >= truth.start) & (bars < truth.stop)]


def _mark(track: Track, truth: Truth, bars: Integers) -> MarkedAlerts:
    """Mark alerts right or wrong. One on a bad print is wrong. Any other can catch an episode, scored or not."""
    bars = np.unique(bars[bars >= 0])
    notices = _within(truth, bars)
    scored = notices[spaced_out(notices, PAUSE)]
    sound = np.append(bars[~track.bad_print[bars]], np.iinfo(np.int64).max)
    first, last, onset = np.array([(e.first, e.last, e.onset) for e in truth.episodes], np.int64).reshape(-1, 3).T
    earliest = sound[np.searchsorted(sound, first)]
    delays = np.where(earliest <= last, earliest - onset, np.nan)
    return MarkedAlerts(notices, scored, truth.right[scored] & ~track.bad_print[scored], delays)
