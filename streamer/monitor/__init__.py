"""Events in, estimates and alerts out. Nothing here does I/O or reads a clock."""
