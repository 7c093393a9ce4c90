"""As a process, the daemon has signals, a log, an HTTP server and perhaps a place in a cluster."""
