"""Models whose variance is a known function of past returns: rolling, EWMA and the GARCH family."""
