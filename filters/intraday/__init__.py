"""Volatility on time scales from minutes to months, for bars shorter than a day. Every span is in hours of trading."""
