"""Stored data that volmon 0.1.0 wrote. It is never written again: a new version of a format gets new files."""

from pathlib import Path

STATE = Path(__file__).parent / "state-v1"
RECORDING = Path(__file__).parent / "recording-v1"
