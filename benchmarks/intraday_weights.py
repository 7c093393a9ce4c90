"""Fits the intraday forecaster's shared weights, and prints them as `filters/intraday/weights.py` holds them.

    python -m benchmarks.intraday_weights [TAPE ...]

The default tapes are those in `judged_intraday` under VOLMON_TEST_DATA. Each tape counts the same, whatever its length.
"""

import os
import sys
from pathlib import Path
from unittest import mock

import numpy as np

from filters.intraday import layout, scales, step
from filters.kernels.jit import entry, kernel
from streamer.config.assembly import build_monitor, tape_options
from streamer.files.tapes.reading import Tapes
from streamer.monitor import stages
from streamer.monitor.engine.stage import Nothing, Stage
from streamer.monitor.engine.step import Shared, Step, ask
from streamer.monitor.settings import Settings
from streamer.monitor.stages.outlook import observe
from streamer.research.replay import replay

RIDGE = (0.03, 0.03, 0.06, 0.2)  # a longer horizon has fewer independent outcomes
SKIPPED_DAYS = 5


def observations_of(tape):
    """What the monitor gives the forecaster."""
    settings, rows = Settings(), []

    class Keeping(Stage):
        name, kernel = "keeping", staticmethod(_ask_if_warm)

        def assist(self, series, step):
            observe(step.leg, series.pace, step.weekday, 0.0, seen := np.empty(layout.OBSERVATION_WIDTH))
            rows.append(seen)

    with mock.patch.object(stages, "ALERTING", {Keeping: True}):
        for _ in replay(Tapes([tape], tape_options(settings)), build_monitor(settings)):
            pass
    return np.array(rows)


@entry
def _ask_if_warm(state: Nothing, rules: Nothing, series: Shared, step: Step):
    if step.has_leg and step.outlook.level > 0:
        ask(step, 1)


@kernel
def _trace(states, observations, starts, features, totals):
    state, logs = states[0], np.empty(len(layout.SCALES))
    for row in range(len(observations)):
        square, pending = step.measure(state, observations[row])
        starts[row] = scales.describe(state, square, pending, observations[row, layout.DAY_HOURS], logs, features[row])
        for column in range(totals.shape[1]):
            totals[row, column] = state.totals[column]


def examples(observations):
    """For each horizon: the features about every 15 minutes, and the variance that followed over the start's."""
    count = len(observations)
    starts, features, totals = np.empty(count), np.empty((count, layout.FEATURES)), np.empty((count, layout.TOTALS))
    _trace(np.zeros(1, layout.STATE), observations, starts, features, totals)
    clock, day = totals[:, layout.CLOCK], observations[-1, layout.DAY_HOURS]
    for hours, days in layout.HORIZONS:
        span = hours + days * day
        rows = np.unique(np.searchsorted(clock, np.arange(SKIPPED_DAYS * day, clock[-1] - span - 1, 0.25)))
        ahead = totals[np.searchsorted(clock, clock[rows] + span - 1e-6)] - totals[rows]
        outcome = np.maximum(ahead[:, layout.VARIANCE], 0) / ahead[:, layout.WEIGHT]
        yield features[rows], outcome * np.exp(-starts[rows])


def fit(tapes, ridge):
    """The weights with the least QLIKE: a gamma regression with a log link, by Fisher scoring."""
    features, outcomes = np.vstack([each for each, _ in tapes]), np.concatenate([each for _, each in tapes])
    shares = np.concatenate([np.full(len(each), 1 / len(each) / len(tapes)) for _, each in tapes])
    penalty = np.diag([0.0] + [ridge] * (layout.FEATURES - 1))
    inverse = np.linalg.inv(features.T * shares @ features + penalty)
    weights = np.zeros(layout.FEATURES)
    for _ in range(100):
        errors = outcomes * np.exp(-features @ weights) - 1
        weights += 0.5 * inverse @ (features.T @ (shares * errors) - penalty @ weights)
    return weights


def shared_weights(observations):
    by_horizon = zip(*map(examples, observations), strict=True)
    return np.array([fit(tapes, ridge) for tapes, ridge in zip(by_horizon, RIDGE, strict=True)])


if __name__ == "__main__":
    paths = list(map(Path, sys.argv[1:])) or sorted(Path(os.environ["VOLMON_TEST_DATA"], "judged_intraday").iterdir())
    print(shared_weights(list(map(observations_of, paths))).T.round(3).tolist())
