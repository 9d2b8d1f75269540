"""A file's first rows, seen as a pattern of numbers, words and blanks."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import chain, filterfalse, islice, zip_longest

import pyarrow as pa

from mvce.sources.text.numbers import Notation, number_like
from mvce.sources.text.records import TextRecord

NUMBER, WORD, BLANK = "n", "w", "_"
COMMENT_MARKS = ("// ", "% ", "; ", "! ", "* ", "-- ")  # besides #, which may also start a header
_PLAIN = re.compile(r"-?[0-9]++(?:\.[0-9]++)?+")


@lru_cache(maxsize=4)  # the files of a folder mostly have the same words
def _kinds(cells: tuple[str, ...], notation: Notation) -> dict[str, str]:
    present = notation.present(pa.array(cells, pa.string()))
    each = zip(cells, number_like(present).to_pylist(), present.is_valid().to_pylist(), strict=True)
    return {cell: NUMBER if number else WORD if filled else BLANK for cell, number, filled in each}


def form(cell: str, letters: bool = False) -> str:
    """A cell with each run of digits as 9, and perhaps each run of letters as A or a."""
    cell = re.sub(r"\d+", "9", cell)
    return re.sub(r"[^\W\d]+", lambda run: "aA"[run[0][0].isupper()], cell) if letters else cell


def outline(record: TextRecord) -> tuple[str, tuple[bool, ...]]:
    """What the lines above two tables share: their first word, and which cells start as numbers."""
    rest = () if record.cells[0].startswith("#") else record.cells[1 : record.filled]
    return form(record.cells[0]), tuple(cell.lstrip("-+.")[:1].isdigit() for cell in rest)


class Excerpt:
    """A file's first records that are not blank, split at one delimiter."""

    def __init__(self, delimiter: str, records: Sequence[TextRecord], notation: Notation) -> None:
        self.delimiter, self.records = delimiter, records
        odd = dict.fromkeys(filterfalse(_PLAIN.fullmatch, chain(*(row.cells for row in records))))
        kinds = _kinds((*odd, *notation.missing), notation)
        # One letter a cell, and one string a record.
        self.shapes = ["".join([kinds.get(cell, NUMBER) for cell in row.cells]) for row in records]
        rows = [n for n, row in enumerate(records) if not row.cells[0].startswith("#")]
        rows = rows or list(range(len(records)))
        rows = [n for n in rows if NUMBER in self.shapes[n]] or rows
        self._body = [self.shapes[n] for n in rows[len(rows) // 2 :]]  # well below any title
        widths = Counter(map(len, self._body))
        self.width = max(widths, key=lambda width: (widths[width], width), default=0)
        self.evenness = widths[self.width] / max(1, len(self._body))

    @cached_property
    def numeric(self) -> list[int]:
        """The columns with more numbers than words."""
        columns = islice(zip_longest(*self._body), self.width)
        return [j for j, kinds in enumerate(columns) if kinds.count(NUMBER) > kinds.count(WORD)]

    @cached_property
    def share(self) -> float:
        """The share of numbers among the cells with something in them."""
        kinds = "".join(self._body)
        return kinds.count(NUMBER) / max(1, len(kinds) - kinds.count(BLANK))

    @cached_property
    def first_data(self) -> int:
        """The first record with numbers in half of the numeric columns that it fills."""
        for n in range(len(self.shapes)):
            kinds = self.kinds(n)
            setting = WORD in kinds and self.records[n].filled < self.width  # as in Rate,1000,,
            if 0 < kinds.count(NUMBER) >= kinds.count(WORD) and not (setting or self.is_comment(n)):
                start = n
                while start and self.is_short_row(start - 1):
                    start -= 1
                return start if start and self.is_full(start - 1) else n
        return len(self.records)

    @property
    def has_names(self) -> bool:
        """Whether a row of words above the data is just as wide as it."""
        above = (n for n in range(self.first_data) if NUMBER not in self.shapes[n])
        rows = (self.records[n].cells for n in above if self.is_full(n))
        return any(len(row) == self.width and re.search(r"[^\W\deE]", "".join(row)) for row in rows)

    @property
    def has_leftovers(self) -> bool:
        """Whether numbers end in a separator, as when '1, 2' is split at the space."""
        last = [row.cells for row in self.records[-3:]]
        return all(any(re.fullmatch(r"([-+\d.]*\d)?[,;|]", cell) for cell in row) for row in last)

    def kinds(self, n: int) -> list[str]:
        """What a record has in the numeric columns. One that is too short has words there."""
        shape = self.shapes[n]
        return [shape[j] if j < len(shape) else WORD for j in self.numeric]

    def is_short_row(self, n: int) -> bool:
        """Whether a record is like the data as far as it goes, but leaves off its last cells."""
        shape = self.shapes[n]
        if len(shape) >= self.width or self.delimiter == " " or self.is_comment(n):
            return False
        kinds = [shape[j] for j in self.numeric if j < len(shape)]
        first = self.records[n].cells[0]
        alike = NUMBER in kinds or (first[:1].isdigit() and form(first) in self.forms(0, n))
        return alike and WORD not in kinds

    def forms(self, column: int, under: int) -> set[str]:
        """How a column's cells are written, under some record."""
        rows = self.records[under + 1 : under + 200]
        return {form(cell) for row in rows for cell in row.cells[column : column + 1]}

    def is_comment(self, n: int) -> bool:
        first, width = self.records[n].cells[0], len(self.shapes[n])
        if f"{first} ".startswith(COMMENT_MARKS) and width != self.width:
            return True
        return first.startswith("#") and (first == "#" or width != self.width or width == 1)

    def is_full(self, n: int) -> bool:
        """Whether a record could name the columns. R leaves out the name of the first."""
        cells = self.records[n].cells
        filled = sum(map(bool, cells))
        if self.width <= 1:
            return self.records[n].filled == 1
        if self.delimiter == " " and len(cells) > self.width:
            return False
        return len(cells) >= self.width - 1 and (filled > 1 or (self.width == 2 and not cells[0]))
