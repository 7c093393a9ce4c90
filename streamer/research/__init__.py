"""These modules work on recorded prices: they replay, back-test, sweep, fit, hedge and simulate."""
