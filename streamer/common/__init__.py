"""Errors, times, wording and threads, for every other folder."""
