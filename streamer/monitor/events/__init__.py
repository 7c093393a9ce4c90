"""A watch list gets one message for each event, within a person's budget."""
