"""Alerts on bars shorter than a day, by the size of the last minutes and the last hour against this market's normal."""
