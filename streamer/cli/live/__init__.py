"""These commands set up, run and control a daemon."""
