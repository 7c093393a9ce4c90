"""This is the schema of the file that `volmon.Monitor.save` writes."""

from typing import Any

import msgspec


class SavedMonitor(msgspec.Struct):
    """This holds a whole monitor: its settings, and every checkpoint."""

    version: int
    configuration_version: int
    settings: dict[str, Any]  # as a configuration, with the files that it named read in
    own_detectors: list[str]  # the names of those that were objects, and must be given again
    symbols: dict[str, bytes]
    groups: bytes
    timed: list[str]  # the symbols whose midnight is a time of day, and not a bare date
    repeated_hours: dict[str, tuple[int, int, bool]]  # by symbol; see `files.tapes.values.zones.WallClock`
