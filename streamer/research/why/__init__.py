"""These modules explain why a symbol did or did not alert at a past moment."""
