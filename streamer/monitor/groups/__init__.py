"""Symbols watched together, under one factor model."""
