"""A daemon can record its input, so that a replay repeats the run."""

import time
from pathlib import Path

from streamer.common.faults import FaultLog
from streamer.config.file import RecordingConfig
from streamer.files.recording import Recorder
from streamer.market.observations import Batch, Event

_RECORD_EVERY_SECONDS = 1.0
_RECORD_EVERY_TICKS = 50_000


class BufferedRecorder:
    """This gathers events into frames of a useful size. A fault in recording never stops the monitor."""

    def __init__(self, config: RecordingConfig) -> None:
        self.faults = FaultLog("recording")
        self.lost_ticks = 0
        self._folder = Path(config.folder)
        self._recorder = Recorder(self._folder, int(config.file_megabytes * 1e6), config.files)
        self._events: list[Event] = []
        self._ticks = 0
        self._written = time.monotonic()

    def add(self, event: Event) -> None:
        self._events.append(event)
        self._ticks += len(event) if isinstance(event, Batch) else 0

    def flush(self, at_once: bool) -> None:
        due = self._ticks >= _RECORD_EVERY_TICKS or time.monotonic() - self._written >= _RECORD_EVERY_SECONDS
        if not (self._events and (at_once or due)):
            return
        try:
            self._recorder.write(self._events)
            self.faults.clear()
        except OSError as error:
            self.lost_ticks += self._ticks
            self.faults.report(f"Cannot write in {self._folder}: {error.strerror}. Monitoring goes on, unrecorded.")
        self._events = []
        self._ticks = 0
        self._written = time.monotonic()
