"""These commands work on tapes, with no daemon."""
