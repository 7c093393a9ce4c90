"""This module works out the part of a back-test's scores that is about storms."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from streamer.common.times import format_time, iso_time
from streamer.common.wording import simple_move
from streamer.market.turbulence import TURBULENT
from streamer.research.backtest.recorder import OTHER_BUDGETS
from streamer.research.backtest.storms.forecasts import hour_forecasts
from streamer.research.backtest.storms.scorer import StormScorer
from streamer.research.backtest.storms.truth import StormTruth
from streamer.research.statistics import share
from streamer.schema.records import Alert
from streamer.schema.scores import Storm, StormBudget, StormNotice, StormScores

RULES = ("move_rule", "ratio_rule")


class StormTest:
    """This scores the `notices` of each intraday symbol. Each comes with whether a bad print raised it."""

    def __init__(self, truths: Sequence[StormTruth], notices: Mapping[str, Sequence[tuple[Alert, bool]]]) -> None:
        self.truths = truths
        self._scorer = StormScorer(truths)
        self._alerts = [notices[truth.track.symbol] for truth in truths]
        self._times = [np.array([iso_time(alert.time) for alert, _ in own], np.int64) for own in self._alerts]
        self._marks = self._scorer.mark(self._times)
        self.rule_marks = {name: self._scorer.mark_rule(name, self._marks) for name in RULES}

    def scores(self) -> StormScores:
        scorer = self._scorer
        marks = self._marks
        numbers = range(len(self.truths))
        notices = [list(self._notices(number)) for number in numbers]
        counted = [each for own in notices for each in own if not each.verdict.startswith("too ")]
        critical = [each for each in counted if each.severity == "critical"]
        by_symbol = zip(self.truths, marks, strict=True)
        return StormScores(
            days=scorer.days,
            enough=scorer.has_enough(marks),
            volmon=scorer.score(marks),
            rules={name: scorer.score(rule) for name, rule in self.rule_marks.items()},
            gain_over={name: scorer.difference(marks, rule) for name, rule in self.rule_marks.items()},
            critical=share(len(critical), len(counted)),
            critical_followed=share(sum(each.size_after >= TURBULENT for each in critical), len(critical)),
            budgets=self._budgets(),
            next_hour=hour_forecasts(self.truths),
            symbols={truth.track.symbol: StormScorer([truth]).score([own]) for truth, own in by_symbol},
            largest=sorted((s for n in numbers for s in self._storms(n, notices[n])), key=lambda storm: -storm.size),
            notices=sorted((each for own in notices for each in own), key=lambda each: each.time),
        )

    def _budgets(self) -> list[StormBudget]:
        scorer = self._scorer
        tracks = [truth.track for truth in self.truths]
        marks = {1.0: self._marks}
        for number, trial in enumerate(OTHER_BUDGETS):
            marks[trial.multiple] = scorer.mark_bars([track.trials[number] for track in tracks])
        budget = sum(track.budget * track.bars_per_day for track in tracks) / len(tracks)
        return [StormBudget(budget=times * budget, volmon=scorer.score(marks[times])) for times in sorted(marks)]

    def _notices(self, number: int) -> Iterator[StormNotice]:
        truth = self.truths[number]
        scored = set(self._marks[number].scored.tolist())
        sizes = truth.sizes
        for bar, (alert, fooled) in zip(sizes.bars_of(self._times[number]).tolist(), self._alerts[number], strict=True):
            verdict: Any = "too early" if bar < truth.start else "too recent" if bar >= truth.stop else "repeat"
            before, after = (float(size[min(bar, len(sizes) - 1)]) for size in (sizes.before, sizes.after))
            if bar in scored:
                scored.remove(bar)
                verdict = "followed" if after >= TURBULENT else "late" if before >= TURBULENT else "trivial"
                verdict = "withdrawn" if fooled else verdict
            later = bar + sizes.hour
            yield StormNotice(
                id=alert.id,
                symbol=truth.track.symbol,
                time=alert.time,
                severity=alert.severity,
                message=alert.message,
                verdict=verdict,
                size_before=before,
                size_after=after,
                change=float(sizes.log_price[later] - sizes.log_price[bar]) if later < len(sizes) else math.nan,
                withdrawn=fooled,
            )

    def _storms(self, number: int, notices: Sequence[StormNotice]) -> Iterator[Storm]:
        truth, marks = self.truths[number], self._marks[number]
        sizes = truth.sizes
        bars = truth.sizes.bars_of(self._times[number])
        for place, storm in enumerate(truth.storms.tolist()):
            first, last = truth.catching(storm)
            prices = sizes.log_price[last - sizes.hour : last + 1]
            rise, fall = (prices - np.minimum.accumulate(prices)).max(), (prices - np.maximum.accumulate(prices)).min()
            move = float(max(rise, fall, key=abs))
            yield Storm(
                symbol=truth.track.symbol,
                start=format_time(int(sizes.time[last - sizes.hour]), False),
                end=format_time(int(sizes.time[last]), False),
                size=float(sizes.before[last]),
                move=simple_move(move, truth.track.absolute),
                to_come=float(marks.to_come[place]),
                said=list(compress(notices, (bars >= max(first, truth.start)) & (bars <= last))),
                caught_by=[name for name, rule in self.rule_marks.items() if rule[number].caught[place]],
                absolute=truth.track.absolute,
            )
