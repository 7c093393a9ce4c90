"""Feeds are live sources of prices. `base` says what one delivers, `config` has its keys, and `creation` makes it."""
