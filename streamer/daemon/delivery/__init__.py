"""Alerts reach the sinks through the outbox, their routes and any silences."""
