"""Sources that are read again and again for all that they hold, such as daily closes and a followed file."""
