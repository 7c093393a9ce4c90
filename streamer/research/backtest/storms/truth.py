"""This module finds the storms of one symbol, and which of them a rule's notices caught."""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from filters.types import Floats, Integers
from streamer.research.backtest.storms.sizes import HourSizes
from streamer.research.backtest.track import Track
from streamer.research.statistics import spaced_out

WARM_UP_DAYS = 20
FEWEST_DAYS = 6
DAYS_A_STORM = 5  # a symbol has one storm for every so many days
_WORST = 5  # the worst storms are one in so many


@dataclass(frozen=True)
class StormMarks:
    """This records how one rule did on one symbol."""

    notices: Integers  # bars, in order
    scored: Integers  # those that are not within an hour of the last that was scored
    caught: Floats  # for each storm, 1 or 0
    to_come: Floats  # for each storm, the share of its variance that came after the first notice


class StormTruth:
    """This finds the storms among the bars from `start` to `stop`. Nothing from the time `until` on is looked at."""

    def __init__(
        self, track: Track, sizes: HourSizes, warm_up: int | None, since: int | None, until: int | None
    ) -> None:
        self.track = track
        self.sizes = sizes
        unscored = max(warm_up or 0, track.history)
        earliest = [int(track.time[min(unscored, len(track) - 1)])] + ([] if since is None else [since])
        learning = min(WARM_UP_DAYS * sizes.day, len(sizes) // 2) if warm_up is None else 0
        self.start = max(learning, 2 * sizes.hour, int(np.searchsorted(sizes.time, max(earliest))))
        end = len(sizes) if until is None else int(np.searchsorted(sizes.time, until))
        self.stop = max(end - sizes.hour, self.start) if len(sizes) >= FEWEST_DAYS * sizes.day else self.start
        self.days = (self.stop - self.start) / sizes.day

    @cached_property
    def storms(self) -> Integers:
        """The last bar of each storm's hour, largest first. They are half a day apart, and none is without a move."""
        sizes = self.sizes.before[self.start : self.stop].copy()
        reach = max(self.sizes.day // 2, 1)
        found: list[int] = []
        while len(found) < self.days / DAYS_A_STORM and sizes[largest := int(sizes.argmax())] > 0:
            found.append(self.start + largest)
            sizes[max(largest - reach, 0) : largest + reach] = 0
        return np.array(found, np.int64)

    @property
    def worst(self) -> int:
        """How many of the first storms are the worst."""
        return max(len(self.storms) // _WORST, 1)

    def catching(self, last: int) -> tuple[int, int]:
        """Return the first and last bar on which a notice catches a storm: its own hour, and the hour before."""
        return last - 2 * self.sizes.hour + 1, last

    def mark(self, bars: Integers) -> StormMarks:
        notices = np.sort(bars[(bars >= self.start) & (bars < self.stop)])
        caught, to_come = np.zeros((2, len(self.storms)))
        for number, storm in enumerate(self.storms.tolist()):
            first, last = self.catching(storm)
            if (place := np.searchsorted(notices, first)) < len(notices) and notices[place] <= last:
                hour = np.arange(last - self.sizes.hour + 1, last + 1)
                caught[number] = 1
                to_come[number] = np.average(hour > notices[place], weights=self.sizes.variance[hour])
        return StormMarks(notices, notices[spaced_out(notices, self.sizes.hour)], caught, to_come)

    def mark_rule(self, name: str, count: int) -> StormMarks:
        """Mark a simple rule, with the lowest threshold at which it gives no more than `count` notices."""
        scores = self.sizes.rules[name][self.start : self.stop]

        def notices(threshold: float) -> Integers:
            bars = self.start + np.flatnonzero(scores > threshold)
            return bars[spaced_out(bars, self.sizes.hour, most=count + 1)]

        thresholds = np.sort(scores)[len(scores) // 2 :].tolist()
        lowest = bisect.bisect_left(thresholds, True, key=lambda threshold: len(notices(threshold)) <= count)
        return self.mark(notices(thresholds[lowest] if thresholds else math.inf))
