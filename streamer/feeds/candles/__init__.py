"""The history of a venue: its candles, paged through and cached."""
