"""The daemon as a process: its signals, its log, its HTTP server and, if asked, its place in a cluster."""
