"""One message for one event, over a whole watch list and within a person's budget."""
