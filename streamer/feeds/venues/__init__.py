"""Each venue has one short file, which says what to send to its server and how to read the answers."""
