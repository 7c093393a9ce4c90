"""The monitor turns prices into estimates and alerts. Nothing here does I/O or reads a clock."""
