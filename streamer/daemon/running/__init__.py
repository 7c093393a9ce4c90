"""Inside the daemon the monitor has a thread of its own, and a bus carries its output."""
