"""These constants lay out the intraday forecaster's time scales, its state, and its rows of input and output."""

import numpy as np

MINUTE = 1 / 60

# A span is so many hours plus so many trading days, because markets' days differ in length.
SCALES = np.array([(5 * MINUTE, 0), (30 * MINUTE, 0), (3, 0), (0, 1), (0, 5), (0, 40)], np.float64)
HORIZONS = np.array([(10 * MINUTE, 0), (1, 0), (0, 1), (0, 5)], np.float64)  # others are interpolated
NEXT_HOUR = 1  # its row in HORIZONS
NORMAL_DAYS = 10
MARKS_A_DAY = 2

# The EWMAs of each scale: of absolute moves, of squared moves, of the volatility by bars' ranges, and of signed moves.
SIZE, SQUARE, RANGE, TREND = range(4)
FEATURES = 21

# A mark holds the running totals at one moment, so that a window's sums are the difference of two marks.
CLOCK, LOG_PRICE, VARIANCE, CAPPED_VARIANCE, WEIGHT, ALERT_WEIGHT = range(6)
TOTALS = 6

# A row of observations. A weight is the variance that the time of day leads one to expect, in average hours.
MOVE, HOURS, EXPECTED, EXPECTED_FOR_ALERTS, INSIDE, DAY_HOURS, WEEKDAY = range(7)  # the two EXPECTED are weights
OBSERVATION_WIDTH = 7

# A row of results, in the order of the fields of `Outlook`. LOG_LEVELS begins one column for each of HORIZONS.
STEPS, AGE, NORMAL, LEVEL, QUARTER_SIZE, HOUR_SIZE, HOUR_MOVE, WEEKDAY_FACTOR = range(8)
DOUBT, USUAL_MEAN, USUAL_DOUBT, LOG_LEVELS = range(8, 12)
LOG_LONG_RUN = LOG_LEVELS + len(HORIZONS)
OUTLOOK_WIDTH = LOG_LONG_RUN + 1

STATE = np.dtype(
    [
        ("steps", "f8"),
        ("totals", "f8", TOTALS),  # the mark of the present
        ("recent_move", "f8"),  # the moves of the last few minutes, summed with fading weights
        ("recent_weight", "f8"),
        ("smallest_move", "f8"),  # an estimate of the price's tick
        ("normal", "f8"),  # as of the last step
        ("averages", "f8", (len(SCALES), 4)),
        ("minute_count", "f8"),
        ("minutes", "f8", (64, TOTALS)),
        ("day_count", "f8"),
        ("days", "f8", (NORMAL_DAYS * MARKS_A_DAY + 2, TOTALS)),
        ("weekday", "f8"),
        ("weekday_sums", "f8", 2),  # of today: sizes times hours, and hours
        ("weekday_level", "f8"),  # the mean log variance of the last week's days
        ("weekday_excess", "f8", 7),
        ("weekday_counts", "f8", 7),
        ("weekday_logs", "f8", 7),  # the log of each day's variance over an average day's
        ("corrections", "f8", (len(HORIZONS), FEATURES)),  # this symbol's additions to the shared weights
        ("trial_features", "f8", (len(HORIZONS), FEATURES)),  # of the one forecast that awaits its outcome
        ("trial_totals", "f8", (len(HORIZONS), TOTALS)),
        ("trial_level", "f8", len(HORIZONS)),
        ("doubt", "f8"),  # the variance of the error in the next hour's log variance
        ("usual_mean", "f8"),  # of that forecast, over the days that make normal
        ("usual_spread", "f8"),  # the variance of the same
    ]
)
