"""These modules hold what `volmon risk` and `volmon forecast` work out and print."""
