"""Plain tables for a terminal."""

from collections.abc import Sequence

from streamer.common.text import printable


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    """Print an indented table: the first column to the left, the others to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *rest in cells:
        print("", first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")
