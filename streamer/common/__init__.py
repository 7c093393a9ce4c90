"""These modules hold the errors, times, wording and threads that every other folder uses."""
