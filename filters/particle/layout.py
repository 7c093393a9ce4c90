"""These constants say where the engine and the models find things in their two arrays.

Kernels count time in bars and variance in multiples of `numbers[UNIT]`, so that single precision is enough and
results do not depend on the scale of the returns.
"""

# Rows of `cloud`, which has a float32 column for each particle. The rows before DRAWS are its state.
WEIGHT, VARIANCE, LOG_VARIANCE = range(3)
PARAMETERS = 3  # the first of five rows of parameters, each on a scale without bounds; the drift comes first
MOST_PARAMETERS = 5
DRIFT = PARAMETERS
DRAWS = PARAMETERS + MOST_PARAMETERS  # three rows for random numbers
RESIDUAL, PRECISION = DRAWS + 3, DRAWS + 4  # the return as a standard normal, and 1 / its standard deviation
MODEL_ROWS = DRAWS + 5  # the first row that a model may use as it likes

# Settings in `numbers`, which is float64.
LOG_STEP, RESAMPLER, LEAST_SAMPLE, MEMORY = range(4)  # it resamples under an effective size of LEAST_SAMPLE
MODEL_SETTINGS = 4  # the first of three settings that a model may use as it likes

# State in `numbers`.
UNIT = 7  # the variance per bar that the cloud calls 1; 0 until the price first moves
OPENING = 8  # how many more moves only set the scale
TOTAL_WEIGHT, SAMPLE_SIZE = 9, 10  # the weights' sum, and the effective sample size
EXPECTED = 11  # the forecast variance of the next bar, in units
LEVEL = 12  # a slow average of the log variance, in units
RECENT = 13  # an EWMA of squared returns per bar, not in units
STILL = 14  # bars since the price last moved
RIVAL_CUSUM = 15  # the CUSUM of the log odds that RECENT describes the market better than the cloud does
UNRENEWED = 16  # bars since the last resampling
DERIVED_FOR = 17  # the bars that the model's coefficients were worked out for; 0 when they are stale
PRIOR_UNIT = 18  # UNIT as it was before the last return

# Then the prior of each parameter: see `filters.particle.priors`.
PRIORS = 19
CENTRE, SPREAD, POWER, RELATIVE = range(4)
PRIOR_WIDTH = 4
NUMBERS = PRIORS + MOST_PARAMETERS * PRIOR_WIDTH

LOG_LIMIT = 25.0  # no log variance or parameter strays further than this from 0
LEAST_VARIANCE, MOST_VARIANCE = 1e-11, 1e11
