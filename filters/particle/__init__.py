"""Particle filters: one engine, and a short file for each model."""
