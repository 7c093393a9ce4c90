"""The history of a venue: its candles, paged through and cached, for the warm start and after an outage."""
