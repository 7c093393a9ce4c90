"""These modules declare the formats that are stored, and upgrade their old versions."""
