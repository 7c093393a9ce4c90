"""Sources that are asked again and again for all that they hold, such as daily closes."""
