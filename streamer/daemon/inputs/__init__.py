"""Prices on their way to the monitor: the feeds, the queue and the warm start."""
