"""What each column holds, judged from a census of all its cells."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import pyarrow as pa
import pyarrow.compute as pc

from mvce.sources.text import numbers
from mvce.sources.text.numbers import Notation

NUMBER, TEXT, EMPTY = pa.float64(), pa.string(), pa.null()
_OTHER_TYPES = (
    pa.bool_(),
    pa.date32(),
    pa.timestamp("us"),
    pa.timestamp("us", "UTC"),
    pa.timestamp("ns"),
    pa.timestamp("ns", "UTC"),
)
_LEAST_NUMBERS = 0.1  # with this share of numbers, a column is never passed over as text


@dataclass
class Census:
    """Counts of one column's cells, which add up over chunks."""

    filled: int = 0
    strays: int = 0  # cells that did not follow the column's type when it was read
    units: Counter[str] = field(default_factory=Counter)  # the numbers, by unit
    marks: Counter[str] = field(default_factory=Counter)  # the numbers, by points and commas
    types: Counter[pa.DataType] = field(default_factory=Counter)  # the cells that fit other types

    @classmethod
    def of(cls, cells: pa.Array, notation: Notation) -> Self:
        """Count cells that could hold anything."""
        cells = notation.present(cells).drop_null()
        filled = len(cells)
        if numbers.is_plain(cells):
            return cls(filled, units=Counter({"": filled}), marks=numbers.marks(cells))
        found = cells.filter(numbers.number_like(cells))
        if len(found):
            return cls(filled, units=numbers.units(found), marks=numbers.marks(found))
        fits = [other for other in _OTHER_TYPES if numbers.cast(cells, other) is not None]
        return cls(filled, types=Counter(dict.fromkeys(fits, filled)))

    def __iadd__(self, other: Self) -> Self:
        self.filled += other.filled
        self.strays += other.strays
        self.units += other.units
        self.marks += other.marks
        self.types += other.types
        return self


class Column(NamedTuple):
    """How to read a column."""

    type: pa.DataType
    unit: str = ""

    @classmethod
    def of(cls, census: Census, named: bool) -> Self:
        """The likeliest type. A column that the user has named is not taken for text."""
        if not census.filled:
            return cls(EMPTY)
        for other in _OTHER_TYPES:
            if census.types[other] == census.filled:
                return cls(other)
        if named or census.units.total() >= _LEAST_NUMBERS * census.filled:
            return cls(NUMBER, max(census.units, key=census.units.__getitem__, default=""))
        return cls(TEXT)

    def read(self, cells: pa.Array, notation: Notation, settled: bool) -> tuple[pa.Array, Census]:
        """The values, and the census that shows whether this was the right way to read them.

        Until the decimal mark is `settled`, the census counts the marks of every number.
        """
        if self.type == NUMBER:
            values, stray = notation.read(cells, self.unit)
            census = Census() if stray is None else Census.of(cells.filter(stray), notation)
            census.strays = census.filled
            read = len(values) - values.null_count
            census += Census(read, units=Counter({self.unit: read}))
            if not settled:
                census.marks += numbers.marks(cells.filter(values.is_valid()))
            return values, census
        if self.type == TEXT:
            return pc.utf8_trim_whitespace(cells), Census.of(cells, notation)
        values = None if self.type == EMPTY else numbers.cast(notation.present(cells), self.type)
        blank = pa.nulls(len(cells), self.type)
        return blank if values is None else values, Census.of(cells, notation)


def decimal_mark(censuses: Sequence[Census]) -> str | None:
    """The mark that most numbers call for, if any does."""
    points = sum(census.marks[numbers.POINT] for census in censuses)
    commas = sum(census.marks[numbers.COMMA] for census in censuses)
    return "," if commas > points else "." if points else None


def unclear_mark(census: Census, delimiter: str) -> str | None:
    """Where no number settles the decimal mark, the kind of cell that may be off by 1000."""
    if census.marks[numbers.COMMA_OR_THOUSANDS] and not (
        delimiter == "," and census.marks[numbers.WHOLE]
    ):
        return numbers.COMMA_OR_THOUSANDS
    if census.marks[numbers.POINT_OR_THOUSANDS] and delimiter == ";":
        return numbers.POINT_OR_THOUSANDS
    return None
