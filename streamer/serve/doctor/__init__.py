"""`volmon doctor` checks a configuration end to end, on the user's own machine and against the real feeds."""
