"""The daemon serves a live page, and the JSON API behind it."""
