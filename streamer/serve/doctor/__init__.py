"""`volmon doctor`: one configuration checked end to end, on the user's own machine and against the real feeds."""
