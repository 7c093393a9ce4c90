"""Feeds, sinks and the cluster share these means to reach a server: addresses, secrets, back-off and MQTT."""
