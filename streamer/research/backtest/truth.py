"""This module says which alerts were right, by the turbulence that followed, a true variance or listed events."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from filters.types import Floats, Integers
from streamer.market.turbulence import AHEAD, BEHIND, TURBULENT, volatility_ratios
from streamer.research.backtest.track import Mask, Track

WILD = 2.0  # the ratio of volatility that makes an episode
JOINED = 20  # bars between two wild ones that still make one episode
NEAR = 10  # bars between an alert and a listed event


@dataclass(frozen=True)
class Episode:
    """An alert from bar `first` to bar `last` catches an episode. Its delay is counted from `onset`."""

    first: int
    last: int
    onset: int
    label: str = ""
    timed: bool = True  # False where only the day of the onset is known, so that there is no delay


@dataclass(frozen=True)
class Truth:
    """This marks the bars on which an alert is right, and lists the episodes. Bars `start` to `stop` are scored."""

    start: int
    stop: int
    right: Mask  # an alert on this bar is right
    ratio: Floats  # the volatility of the bars ahead over that of the bars behind
    episodes: Sequence[Episode]

    def __len__(self) -> int:
        return max(self.stop - self.start, 0)


def turbulence(track: Track, start: int, end: int) -> Truth:
    """Judge by the returns before bar `end` alone. An episode's onset is its first move of twice the usual size."""
    return _rises(_squares(track)[:end], start, WILD)


def true_rises(variance: Floats, start: int) -> Truth:
    """Judge by a simulation's true variance. It has no noise, so an episode starts at the ratio that is turbulent."""
    return _rises(variance, start, TURBULENT)


def listed(track: Track, start: int, end: int, events: Sequence[Episode]) -> Truth:
    """Judge by nearness to `events`. One that begins in the warm-up is not scored, and nor are the alerts near it."""
    near = [replace(each, first=max(each.first - NEAR, 0), last=min(each.last + NEAR, end - 1)) for each in events]
    scored = sorted((episode for episode in near if start <= episode.onset < end), key=lambda episode: episode.onset)
    right = np.zeros(len(track), bool)
    for episode in scored:
        right[episode.first : episode.last + 1] = True
    after_early = max((episode.last + 1 for episode in near if episode.onset < start), default=0)
    start = max(start, min(after_early, scored[0].first if scored else end))
    return Truth(start, end, right, volatility_ratios(_squares(track)), scored)


def _squares(track: Track) -> Floats:
    return np.where(track.bad_print, 0.0, track.moves**2)


def _rises(squares: Floats, start: int, level: float) -> Truth:
    ratio = volatility_ratios(squares)
    wild = start + np.flatnonzero(ratio[start:] >= level)
    runs: list[Integers] = np.split(wild, np.flatnonzero(np.diff(wild) > JOINED) + 1) if len(wild) else []
    episodes = []
    for first, last in ((int(run[0]), int(run[-1])) for run in runs):
        large = squares[first + 1 : first + 1 + AHEAD] >= level**2 * squares[first - BEHIND : first].mean()
        onset = first + 1 + int(large.argmax())
        # The ratio looks ahead, so it can be high only on bars that all lie before the first large move.
        episodes.append(Episode(first, max(last + 1, onset), onset))
    return Truth(start, len(squares) - AHEAD, ratio >= TURBULENT, ratio, episodes)
