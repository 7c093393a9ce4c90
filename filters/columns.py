"""These constants say where each number is in a kernel's rows of observations and of estimates."""

# An observation. BARS is the time it spans, in steps. OPEN, HIGH and LOW are log moves from the previous close, and
# REALISED is the variance from the open to the close; these four are NaN when unknown.
RETURN, BARS, OPEN, HIGH, LOW, REALISED = range(6)
OBSERVATION_WIDTH = 6

# An estimate, with the meanings given in `filters.estimate`. A row starts as NaN, and keeps NaN where a model is
# warming up or has no such number.
VARIANCE, VOLATILITY_LOW, VOLATILITY_HIGH, NEXT_VARIANCE, VALUE_AT_RISK, EXPECTED_SHORTFALL = range(6)
LOG_SCORE, PIT, SAMPLE_SIZE, PRIOR_MEAN, PRIOR_SPREAD, POSTERIOR_MEAN, POSTERIOR_SPREAD, TURBULENCE = range(6, 14)
ESTIMATE_WIDTH = 14

TAIL = 0.01  # value at risk and expected shortfall are at 99%
BAND_SPREADS = 1.6448536269514722  # a 90% band is this many standard deviations either side of a normal's mean
