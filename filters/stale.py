"""The one limit for a price that stands still."""

STALE_RUN = 5  # from this many returns of zero in a row, a market is taken as stalled, and no longer as calm
