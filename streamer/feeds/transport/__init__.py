"""How messages travel and are read: websockets, MQTT, reconnecting, and the parsers that they share."""
