"""These modules read numbers, dates, times and time zones as people write them."""
