"""These modules score intraday alerts against storms, which are a tape's most volatile hours."""
