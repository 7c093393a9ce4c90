"""What the page remembers: recent bars and notices. With a state folder, they outlast a restart."""

import logging
from collections import deque
from pathlib import Path

import msgspec

from filters.types import State
from streamer.monitor.records import Alert, Output
from streamer.schema.codec import decode_state, encode_state
from streamer.web.trails import BAR, Trails

FILE_NAME = "page.state"
VERSION = 1
MOST_NOTICES = 2_000

log = logging.getLogger(__name__)


class _Saved(msgspec.Struct):
    version: int
    trails: dict[str, bytearray]
    notices: list[Alert]


class Memory:
    def __init__(self) -> None:
        self.trails = Trails()
        self.notices: deque[Alert] = deque(maxlen=MOST_NOTICES)  # oldest first

    def take(self, output: Output) -> None:
        self.trails.add(output.rows)
        self.notices += output.alerts

    def save(self) -> State:
        """A copy, which another thread may write."""
        trails = {symbol: bytes(trail) for symbol, trail in self.trails.packed.items()}
        return {"version": VERSION, "trails": trails, "notices": list(self.notices)}

    def load(self, folder: Path) -> None:
        """Only charts are at stake, so a file that cannot be used is passed over."""
        path = folder / FILE_NAME
        try:
            saved = msgspec.convert(decode_state(path.read_bytes()), _Saved)
            if saved.version != VERSION or any(len(trail) % BAR.itemsize for trail in saved.trails.values()):
                raise ValueError("it is in another format")
        except FileNotFoundError:
            return
        except (OSError, ValueError) as error:
            log.warning("The page's charts start empty, since %s cannot be used: %s.", path, error)
            return
        self.trails.packed = saved.trails
        self.notices += saved.notices


def write(state: State, folder: Path) -> None:
    draft = folder / f"{FILE_NAME}.new"
    try:
        draft.write_bytes(encode_state(state))
        draft.replace(folder / FILE_NAME)
    finally:
        draft.unlink(missing_ok=True)
