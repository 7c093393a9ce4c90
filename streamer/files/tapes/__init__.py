"""Files of prices, as vendors and spreadsheets write them, read into the monitor's events."""

from typing import TYPE_CHECKING, Any

from streamer.files.tapes.options import TapeOptions

if TYPE_CHECKING:
    from streamer.files.tapes.reading import Closes, Tapes, load_closes, load_column, read_tapes

__all__ = ["Closes", "TapeOptions", "Tapes", "load_closes", "load_column", "read_tapes"]


def __getattr__(name: str) -> Any:
    """Load the reader on first use, so that a command's --help does not wait for pyarrow."""
    if name not in __all__:
        raise AttributeError(name)
    from streamer.files.tapes import reading

    return getattr(reading, name)
