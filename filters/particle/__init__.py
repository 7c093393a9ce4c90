"""This package has the particle filters: one engine, and a short file for each model."""
