import pytest

from streamer.common.times import format_time
from streamer.files.tapes.base.options import TapeOptions
from streamer.files.tapes.reading import Tapes


@pytest.fixture
def write(tmp_path):
    def write(content, name="x.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


class Reading:
    """Everything that some tapes give, as (symbol, time, price)."""

    def __init__(self, paths, **options):
        self.tapes = Tapes(paths, TapeOptions(**options))
        self.batches = list(self.tapes)
        self.rows = [
            (batch.symbols[symbol], format_time(time, batch.dated), price)
            for batch in self.batches
            for symbol, time, price in zip(batch.symbol, batch.time.tolist(), batch.price.tolist(), strict=True)
        ]
        self.symbols, self.times, self.prices = map(list, zip(*self.rows, strict=True))
        self.skipped = {each.reason: each.lines for each in self.tapes.skipped}


@pytest.fixture
def read(write):
    """Read paths, or text after writing it to x.csv."""

    def read(*tapes, **options):
        return Reading([write(tape) if isinstance(tape, str | bytes) else tape for tape in tapes], **options)

    return read


@pytest.fixture
def small_chunks(monkeypatch):
    """Make short tapes take the paths that long ones do."""
    monkeypatch.setattr("streamer.files.tapes.base.sources.CHUNK_BYTES", 512)
    monkeypatch.setattr("streamer.files.tapes.transforms.sorting._STRIDE", 4)
    monkeypatch.setattr("streamer.files.tapes.transforms.sorting._STRIDES_PER_SLAB", 5)
    monkeypatch.setattr("streamer.files.tapes.merging._ROWS_HELD", 30)
    monkeypatch.setattr("streamer.files.tapes.merging._ROWS_MERGED", 50)
