"""What each websocket server says, and what to say to it: one short file a venue."""
