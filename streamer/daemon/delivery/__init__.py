"""Alerts on their way to the sinks: the outbox, routing and silences."""
