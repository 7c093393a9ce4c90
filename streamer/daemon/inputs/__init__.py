"""Prices reach the monitor from the feeds and from the tapes of the warm start, through a queue."""
