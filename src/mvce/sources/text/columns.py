"""What each column holds, judged from a census of all its cells."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import pyarrow as pa
import pyarrow.compute as pc

from mvce.base.keys import ANY_NUMBER
from mvce.sources.text import numbers
from mvce.sources.text.numbers import Notation

NUMBER, WHOLE, TEXT, EMPTY = pa.float64(), pa.int64(), pa.string(), pa.null()
_OTHER_TYPES = (
    pa.bool_(),
    pa.date32(),
    pa.timestamp("us"),
    pa.timestamp("us", "UTC"),
    pa.timestamp("ns"),
    pa.timestamp("ns", "UTC"),
)
_LEAST_NUMBERS = 0.1  # with this share of numbers, a column is never passed over as text
# Labels are numbers only where that loses nothing: 007 is not 7, and 1.10 is not 1.1.
_EXACT = {WHOLE: r"^(0|-?[1-9]\d{0,17})$", NUMBER: r"^-?(0|[1-9]\d{0,14})(\.0|\.\d*[1-9])?$"}

DIGITS = pa.uint64()  # in a census of a label, the cells of digits alone


@dataclass
class Census:
    """Counts of one column's cells, which add up over chunks."""

    filled: int = 0
    strays: int = 0  # cells that did not follow the column's type when it was read
    codes: int = 0  # cells such as 12A, which are no numbers
    units: Counter[str] = field(default_factory=Counter)  # the numbers, by unit
    marks: Counter[str] = field(default_factory=Counter)  # the numbers, by points and commas
    types: Counter[pa.DataType] = field(default_factory=Counter)  # the cells that fit other types

    @classmethod
    def of(cls, cells: pa.Array, notation: Notation, label: bool = False) -> Self:
        """Count cells that could hold anything."""
        if not label and numbers.has_points(cells):
            filled = len(cells) - cells.null_count
            return cls(filled, units=Counter({"": filled}), marks=Counter({numbers.POINT: filled}))
        cells = _present(cells, notation, label).drop_null()
        census = cls(len(cells))
        if label:
            census.types[DIGITS] = pc.ascii_is_decimal(cells).true_count
            for type_, pattern in _EXACT.items():
                census.types[type_] = pc.match_substring_regex(cells, pattern).true_count
        if numbers.is_plain(cells):
            census.units[""], census.marks = len(cells), numbers.marks(cells)
        elif (like := numbers.number_like(cells)).true_count:
            found = cells.filter(like)
            census.units, census.marks = numbers.units(found), numbers.marks(found)
            census.codes = numbers.codes(cells.filter(pc.invert(like)))
        else:
            fits = [other for other in _OTHER_TYPES if numbers.cast(cells, other) is not None]
            census.types.update(dict.fromkeys(fits, len(cells)))
        return census

    def __iadd__(self, other: Self) -> Self:
        self.filled += other.filled
        self.strays += other.strays
        self.codes += other.codes
        self.units += other.units
        self.marks += other.marks
        self.types += other.types
        return self


class Column(NamedTuple):
    """How to read a column."""

    type: pa.DataType
    unit: str = ""
    label: bool = False  # whether it says what a row is, such as its group

    @classmethod
    def of(cls, census: Census, named: bool, label: bool = False) -> Self:
        """The likeliest type. A column that the user has named is not taken for text."""
        if not census.filled:
            return cls(TEXT if label else EMPTY, label=label)
        for other in (*(_EXACT if label else ()), *_OTHER_TYPES):
            if census.types[other] == census.filled:
                return cls(other, label=label)
        least = _LEAST_NUMBERS * census.filled
        # One odd cell among numbers is a slip, and several show a column of codes.
        # So do whole numbers with several letters for units, as in 1V, 2W and 3L.
        letters = sum(len(unit) == 1 and unit.isalpha() for unit in +census.units) > 1
        coded = census.codes >= max(2, least * (5 if +census.marks else 1))
        coded |= letters and not +census.marks and all(len(unit) < 2 for unit in census.units)
        if not label and (named or (census.units.total() >= least and not coded)):
            return cls(NUMBER, max(census.units, key=census.units.__getitem__, default=""))
        return cls(TEXT, label=label)

    def read(self, cells: pa.Array, notation: Notation, settled: bool) -> tuple[pa.Array, Census]:
        """The values, and the census that shows whether this was the right way to read them.

        Until the decimal mark is `settled`, the census counts the marks of every number.
        """
        if self.type == NUMBER and not self.label:
            values, stray = notation.read(cells, self.unit)
            census = Census() if stray is None else Census.of(cells.filter(stray), notation)
            census.strays = census.filled
            read = len(values) - values.null_count
            census += Census(read, units=Counter({self.unit: read}))
            if not settled:
                census.marks += numbers.marks(cells.filter(values.is_valid()))
            return values, census
        if self.type == TEXT:
            return pc.utf8_trim_whitespace(cells), Census.of(cells, notation, self.label)
        present = _present(cells, notation, self.label)
        values = None if self.type == EMPTY else numbers.cast(present, self.type)
        blank = pa.nulls(len(cells), self.type)
        return blank if values is None else values, Census.of(cells, notation, self.label)


def _present(cells: pa.Array, notation: Notation, label: bool) -> pa.Array:
    """A number of --missing-value stands for a missing reading. Unit 0 is still a unit."""
    if label and notation.missing:
        words = (value for value in notation.missing if not re.match(ANY_NUMBER, value.strip()))
        notation = replace(notation, missing=tuple(words))
    return notation.present(cells)


def decimal_mark(censuses: Sequence[Census]) -> str | None:
    """The mark that most numbers call for, if any does."""
    points = sum(census.marks[numbers.POINT] for census in censuses)
    commas = sum(census.marks[numbers.COMMA] for census in censuses)
    return "," if commas > points else "." if points else None


def either_mark(census: Census) -> str | None:
    """Where no number settles the decimal mark, the kind of cell that may be off by 1000."""
    kinds = (numbers.COMMA_OR_THOUSANDS, numbers.POINT_OR_THOUSANDS)
    return next((kind for kind in kinds if census.marks[kind]), None)


def is_usual(kind: str, census: Census, delimiter: str) -> bool:
    """Whether such cells may be read with decimal points, unless other files have commas."""
    if kind == numbers.COMMA_OR_THOUSANDS:
        return delimiter == "," and census.marks[numbers.WHOLE] > 0
    return delimiter != ";" and not census.marks[numbers.HUNDREDS]  # 987 and then 1.012
