"""This module turns the strengths of detectors that count time in bars into one alert an event, within a budget.

A bar takes three steps: `take_bar`, then each detector's strength and threshold, then `decide`. `Watch` runs them in
Python, and the monitor runs them compiled.
"""

import math

from detectors import budget as calibration
from detectors import episode as episodes
from detectors.budget import Calibration
from detectors.episode import Episode
from detectors.levels import passed_level
from detectors.recent_bars import WEEKS, RecentBars, follow_typical_variance, largest_square, see_bar
from filters.kernels.jit import shared
from filters.kernels.records import Record, Table, item_of, part_of

STATUSES = (None, "firing", "escalated", "resolved")
NO_NOTICE, FIRING, ESCALATED, RESOLVED = range(len(STATUSES))
CAUSES = ("shock", "build-up", "level", "calm", "new-normal")
SHOCK, BUILD_UP, LEVEL_PASSED, CALM, NEW_NORMAL = range(len(CAUSES))

_RECALIBRATE = 8  # bars between updates of the thresholds
_RECORD = 4.0  # the largest move in weeks is an event only if it is this many times the usual one
_SHOCK, _JUMP = 3.0, 1.1  # a shock is a move of this many standard deviations that lifts volatility by this factor


class DetectorTuning(Record):
    """This record holds what the settings say of one detector."""

    kernel: int  # the address of its strength, or 0 if Python gives that
    typical: float  # this and the next are `Detector.typical_threshold` and `Detector.growth`
    growth: float
    share: float  # of the budget
    fixed: float  # its threshold, or 0 if that follows the budget


class WatchConstants(Record):
    """This record holds a watch's settings: a table of `DetectorTuning`, and a table of levels."""

    detectors: Table
    levels: Table


class Strength(Record):
    """This record holds a detector's strength on the last bar, and that at which it fires. Both are NaN at first."""

    strength: float = math.nan
    threshold: float = math.nan


class WatchState(Record):
    """This is the state of a watch. A `Strength` for each detector follows it in memory."""

    calibration: Calibration
    episode: Episode
    level: float  # the highest level rule that counts as passed
    judged: int  # bars
    doubting_until: int  # until this bar, some weeks after a bad print, a record move cannot pass a spent budget
    pressure: float  # the largest ratio of a strength to its threshold
    is_calibrated: bool
    new_rate: float  # the typical rate for which the thresholds are to be set on this bar, or 0 if they stay
    past: RecentBars


class Decision(Record):
    """A decision is a `Notice` as numbers, which kernels can write."""

    status: int
    cause: int
    is_critical: bool
    volatility: float
    previous_volatility: float
    level: float  # that was just passed, or 0


@shared
def take_bar(state: WatchState, move: float, estimate: object, budget: float) -> bool:
    """Take in a bar, and return whether there is enough past to judge it. `budget` is in alerts a bar."""
    recent = state.past
    if not see_bar(recent, move, estimate):
        return False
    state.new_rate = 0.0
    if state.judged % _RECALIBRATE == 0 or not state.is_calibrated:
        follow_typical_variance(recent, _RECALIBRATE, 1 / budget)
        calibration.pass_bars(state.calibration, _RECALIBRATE, budget)
        state.new_rate = calibration.typical_rate(state.calibration, budget)
        state.is_calibrated = True
    state.judged += 1
    is_large = recent.square > _RECORD**2 * recent.usual_square and state.judged > state.doubting_until
    if is_large and recent.square > largest_square(recent):  # a spent budget must not silence it
        state.new_rate = calibration.unspent_rate(state.calibration, budget)
    return True


@shared
def decide(state: WatchState, constants: WatchConstants, volatility: float, decision: Decision) -> None:
    """Fire, escalate or resolve the alert, from the strengths. `decision` is left alone if there is no notice."""
    recent, episode = state.past, state.episode
    state.pressure = 0.0
    is_budgeted = False
    for index in range(constants.detectors.count):
        slot = part_of(state, index, Strength)
        if slot.strength > state.pressure * slot.threshold:
            state.pressure = slot.strength / slot.threshold
        is_budgeted |= slot.strength >= slot.threshold and not item_of(constants.detectors, index, DetectorTuning).fixed
    triggered = state.pressure >= 1 and recent.next_variance > min(recent.usual_square, recent.last_variance)
    passed_before = state.level
    state.level = passed_level(constants.levels, passed_before, volatility)
    level = state.level if state.level > passed_before else 0.0
    is_remembered = episode.is_open or episode.lingers
    if is_remembered:
        episodes.follow(episode, volatility, triggered)
    surprising = recent.square > recent.last_variance
    detected = triggered and (not is_remembered or episodes.is_worse(episode, volatility, state.pressure, surprising))
    if detected and is_budgeted:
        calibration.count_alert(state.calibration)
    # Turning critical happens once in an alert at most. It is not counted, as that would raise the next thresholds.
    detected = detected or (triggered and surprising and episodes.turns_critical(episode, volatility))
    is_quiet = not (triggered or level or state.level)
    episode.lingers = is_remembered and not (is_quiet and episodes.is_over(episode))
    if detected or level:
        _raise(state, volatility, detected, decision)
    elif episode.is_open and is_quiet and (episodes.is_stale(episode) or not episode.lingers):
        episode.is_open = False
        decision.status = RESOLVED
        decision.cause = CALM if episodes.has_calmed(episode, volatility) else NEW_NORMAL
        decision.previous_volatility = episode.peak
    else:
        return
    decision.is_critical = episode.is_critical
    decision.volatility = volatility
    decision.level = level


@shared
def dismiss(state: WatchState) -> None:
    """Forget the open alert, without a notice."""
    state.episode.is_open = state.episode.lingers = False
    state.level = 0.0


def after_bad_print(state: WatchState, spent: Calibration) -> None:
    """Finish a return to before a bad print. Any alert was already sent, so it still counts against the budget."""
    state.calibration = spent
    state.doubting_until = state.judged + 2 * WEEKS


@shared
def _raise(state: WatchState, volatility: float, detected: bool, decision: Decision) -> None:
    recent, episode = state.past, state.episode
    forecast = recent.last_variance
    shock = recent.square >= _SHOCK**2 * forecast and recent.next_variance >= _JUMP**2 * forecast
    earlier = forecast if shock else min(recent.usual_square, forecast)
    is_worsening = episode.lingers and not shock
    previous = episode.lowest if is_worsening else volatility * math.sqrt(earlier / recent.next_variance)
    decision.status = ESCALATED if episode.is_open else FIRING
    decision.cause = LEVEL_PASSED if not detected else SHOCK if shock else BUILD_UP
    decision.previous_volatility = previous
    if not episode.lingers:
        episodes.begin(episode, previous, volatility)
    if not episode.is_open:
        episode.is_open = True
        episode.bars_open = 0
    episodes.record_notice(episode, volatility, state.pressure)
