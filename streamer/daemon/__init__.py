"""The live monitor: feeds in, alerts and metrics out, and state that outlasts a restart."""
