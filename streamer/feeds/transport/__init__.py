"""Messages arrive over websockets or MQTT. The two share their reconnecting and their parsers."""
