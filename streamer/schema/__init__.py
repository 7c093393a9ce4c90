"""Stored formats and their upgrades."""
