"""These modules read and write volmon's files: tapes, recordings, users' lists and outputs."""
