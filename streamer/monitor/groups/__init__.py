"""A group's symbols are watched together, under one factor model."""
