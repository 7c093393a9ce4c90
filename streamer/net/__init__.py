"""What feeds, sinks and the cluster share to reach a server: addresses, secrets, back-off and MQTT."""
