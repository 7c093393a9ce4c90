"""These modules work out what each column of a table holds, and extract observations from it."""
