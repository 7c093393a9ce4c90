"""These modules sort a tape's rows, and rebuild prices from returns."""
