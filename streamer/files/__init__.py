"""The files that volmon reads and writes: tapes, recordings and outputs."""
