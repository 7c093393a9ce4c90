"""These functions print tables and JSON on standard output."""

from collections.abc import Sequence

import msgspec

from streamer.common.wording import table_lines


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    for line in table_lines(rows):
        print(f"  {line}")


def print_section(heading: str, rows: Sequence[Sequence[str]]) -> None:
    """Nothing is printed without rows."""
    if rows:
        print(f"{heading}:")
        for line in table_lines(rows, "<" * len(rows[0])):
            print(f"  {line}".rstrip())


def print_json(document: object) -> None:
    print(msgspec.json.format(msgspec.json.encode(document, enc_hook=float)).decode())
