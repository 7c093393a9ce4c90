"""Scoring what the monitor said against what came next, and beside what a simpler tool would have said."""
