"""In these models the variance is a known function of past returns. They are rolling, EWMA and the GARCH family."""
