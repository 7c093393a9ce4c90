"""Scoring intraday alerts and forecasts on a human clock, against the largest hours of a tape."""
