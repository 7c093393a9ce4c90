"""A venue's candles are fetched page by page and cached, for the warm start and after an outage."""
