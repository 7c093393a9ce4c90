"""Every symbol starts from these weights of the regression. `python -m benchmarks.intraday_weights` prints them."""

import numpy as np

# A line for each feature in `scales.describe`, with its weight for each of HORIZONS.
_BY_FEATURE = (
    (0.007, 0.029, 0.162, 0.264),  # constant
    (0.14, 0.108, 0.037, 0.016),  # 5 minutes against 30 minutes
    (0.131, 0.008, -0.205, -0.156),  # 30 minutes against 3 hours
    (0.062, -0.005, -0.079, -0.246),  # 3 hours against a day
    (0.028, 0.01, -0.178, -0.116),  # a day against 5 days
    (-0.083, -0.129, -0.149, -0.203),  # 5 days against 40 days
    (0.103, 0.059, 0.087, 0.091),  # jumpiness of 5 minutes
    (0.165, 0.126, 0.206, 0.178),  # jumpiness of 30 minutes
    (0.296, 0.304, 0.31, 0.196),  # jumpiness of 3 hours
    (0.102, 0.131, 0.281, 0.2),  # jumpiness of a day
    (0.047, 0.035, 0.153, 0.195),  # jumpiness of 5 days
    (0.123, 0.206, 0.281, 0.3),  # jumpiness of 40 days
    (0.093, 0.048, -0.022, -0.034),  # ranges of 5 minutes
    (0.13, 0.123, 0.025, -0.015),  # ranges of 30 minutes
    (-0.024, -0.008, -0.024, -0.061),  # ranges of 3 hours
    (-0.026, -0.028, -0.019, 0.002),  # net move of 30 minutes
    (0.31, 0.174, 0.048, 0.007),  # size of the net move of 30 minutes
    (-0.028, -0.043, 0.032, 0.013),  # net move of a day
    (0.185, 0.209, 0.108, -0.047),  # size of the net move of a day
    (0.126, 0.104, 0.046, 0.061),  # distance of 5 minutes from 5 days
    (0.099, 0.127, 0.034, 0.055),  # distance of 3 hours from 5 days
)
WEIGHTS = np.ascontiguousarray(np.transpose(_BY_FEATURE))
