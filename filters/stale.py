"""This limit says when a price that does not change counts as stalled. Filters and detectors share it."""

STALE_RUN = 5  # from this many returns of zero in a row, a market is taken as stalled, and no longer as calm
