"""This package turns ticks into bars, recognises bad prices, and keeps trading time and the time-of-day pattern."""
