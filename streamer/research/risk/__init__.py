"""What `volmon risk` and `volmon forecast` work out and print."""
