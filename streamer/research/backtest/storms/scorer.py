"""This module scores notices against the storms of all symbols together."""

from collections.abc import Sequence

import numpy as np

from filters.types import Floats, Integers
from streamer.market.turbulence import TURBULENT
from streamer.research.backtest.alert_scorer import FEWEST_CASES
from streamer.research.backtest.storms.truth import DAYS_A_STORM, StormMarks, StormTruth
from streamer.research.statistics import BlockBootstrap, harmonic_mean, percentile_figures, share, widest, wilson
from streamer.schema.scores import StormMeasures, StormScore

# The columns of a tally. Each share is one of them over another.
_STORMS, _CAUGHT, _TO_COME, _WORST, _WORST_CAUGHT, _SCORED, _FOLLOWED, _TRIVIAL = range(8)
_SHARES = {
    "caught": (_CAUGHT, _STORMS),
    "worst": (_WORST_CAUGHT, _WORST),
    "to_come": (_TO_COME, _STORMS),
    "followed": (_FOLLOWED, _SCORED),
    "trivial": (_TRIVIAL, _SCORED),
}


class StormScorer:
    """This scores notices. Its intervals come from resampling blocks of calendar time, which hold all symbols."""

    def __init__(self, truths: Sequence[StormTruth]) -> None:
        self.truths = truths
        self.days = sum(truth.days for truth in truths)
        self.times = np.concatenate([truth.sizes.time[truth.start : truth.stop] for truth in truths])
        self._bootstrap = BlockBootstrap(self.times, int(max(truth.days for truth in truths) / DAYS_A_STORM))

    def mark(self, times: Sequence[Integers]) -> list[StormMarks]:
        """Mark each symbol's notices, which are given by their times."""
        return [truth.mark(truth.sizes.bars_of(own)) for truth, own in zip(self.truths, times, strict=True)]

    def mark_bars(self, bars: Sequence[Integers]) -> list[StormMarks]:
        """Mark each symbol's notices, which are given by their bars on its track."""
        return self.mark([truth.track.time[own] for truth, own in zip(self.truths, bars, strict=True)])

    def mark_rule(self, name: str, rival: Sequence[StormMarks]) -> list[StormMarks]:
        """Mark a simple rule that alerts as often as `rival` on each symbol."""
        return [truth.mark_rule(name, len(marks.notices)) for truth, marks in zip(self.truths, rival, strict=True)]

    def has_enough(self, marks: Sequence[StormMarks]) -> bool:
        return min(self._bootstrap.blocks, *self._tally(marks).sum(axis=0)[[_STORMS, _SCORED]].tolist()) >= FEWEST_CASES

    def score(self, marks: Sequence[StormMarks]) -> StormScore:
        totals = self._tally(marks).sum(axis=0).tolist()
        notices = sum(len(each.notices) for each in marks)
        figures = percentile_figures(self._resampled(marks), self.has_enough(marks))
        # Resampling a few cases that all went one way gives no width, so Wilson's interval is the narrowest.
        for name, (part, whole) in _SHARES.items():
            if name != "to_come":
                figures[name] = widest(figures[name], wilson(totals[part], totals[whole]))
        counts = {"storms": round(totals[_STORMS]), "scored": round(totals[_SCORED])}
        return StormScore(**figures, **counts, notices=notices, per_day=share(notices, self.days))

    def difference(self, marks: Sequence[StormMarks], other: Sequence[StormMarks]) -> StormMeasures:
        """Return `marks` less `other`, resampled in pairs."""
        ours, theirs = self._resampled(marks), self._resampled(other)
        gaps = {name: ours[name] - theirs[name] for name in ours}
        return StormMeasures(**percentile_figures(gaps, self.has_enough(marks) and self.has_enough(other)))

    def _tally(self, marks: Sequence[StormMarks]) -> Floats:
        """Return a row for each block."""
        storms, notices = [], []
        for truth, each in zip(self.truths, marks, strict=True):
            sizes = truth.sizes
            worst = np.arange(len(truth.storms)) < truth.worst
            by_storm = np.ones(len(worst)), each.caught, each.to_come, worst, worst * each.caught
            followed = sizes.after[each.scored] >= TURBULENT
            by_notice = np.ones(len(followed)), followed, ~followed & (sizes.before[each.scored] < TURBULENT)
            storms.append((sizes.time[truth.storms], by_storm))
            notices.append((sizes.time[each.scored], by_notice))
        return np.hstack([self._bootstrap.tally(storms), self._bootstrap.tally(notices)])

    def _resampled(self, marks: Sequence[StormMarks]) -> dict[str, Floats]:
        totals = self._bootstrap.totals(self._tally(marks))
        with np.errstate(invalid="ignore"):
            shares = {name: totals[part] / totals[whole] for name, (part, whole) in _SHARES.items()}
        return shares | {"score": harmonic_mean(shares["followed"], shares["caught"])}
