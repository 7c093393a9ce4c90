"""Why a symbol did or did not alert at a past moment."""
