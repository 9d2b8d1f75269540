"""A table of text, for any medium, and its form in a terminal."""

import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple


class Grid(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    numeric: list[bool]  # by column; numbers stand at the right
    caption: str = ""  # a sentence under it


def grid(
    rows: Sequence[dict[str, str]], text: Collection[str], caption: str = "", first: str = ""
) -> Grid:
    """From each row's cells by heading, less the empty columns. Those not in `text` are numbers.

    A column with an empty heading gets `first`, which is users' text and may equal another.
    """
    names = [name for name in (rows[0] if rows else ()) if any(row[name] for row in rows)]
    cells = [[row[name] for name in names] for row in rows]
    return Grid([n or first for n in names], cells, [n not in text for n in names], caption)


def aligned(table: Grid) -> list[str]:
    """The headings and the rows, as lines."""
    lines = [table.headings, *table.rows]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]

    def padded(cell: str, width: int, numeric: bool) -> str:
        room = " " * (width - _width(cell))
        return room + cell if numeric else cell + room

    return ["  ".join(map(padded, line, widths, table.numeric)).rstrip() for line in lines]


def _width(text: str) -> int:
    """In a terminal's cells."""
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(unicodedata.combining(char) > 0 for char in text)
