"""Which of a file's first rows are a title, the header, its units, and the data."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import count, islice

import pyarrow as pa

from mvce.errors import InputError
from mvce.options import Options
from mvce.sources.text.numbers import UNITS, Notation, number_like
from mvce.sources.text.records import Record

INDEX = "__index_level_0__"  # what pandas calls an unnamed index in Parquet

_NUMBER, _WORD, _BLANK = "nw_"
_YEAR = re.compile(r"(19|20)\d\d")
_UNDER_NAMES = re.compile(rf"[-=+:]*|[(\[].*[)\]]|{UNITS}", re.IGNORECASE)


class Sample:
    """A file's first records that are not blank, split at one delimiter."""

    def __init__(self, delimiter: str, records: Sequence[Record], notation: Notation) -> None:
        self.delimiter, self.records = delimiter, records
        cells = notation.present(pa.array([c for row in records for c in row.cells], pa.string()))
        kinds = (
            _NUMBER if number else _WORD if filled else _BLANK
            for number, filled in zip(
                number_like(cells).to_pylist(), cells.is_valid().to_pylist(), strict=True
            )
        )
        # One letter a cell, and one string a record.
        self.shapes = ["".join(islice(kinds, len(row.cells))) for row in records]
        rows = [n for n, row in enumerate(records) if not row.cells[0].startswith("#")]
        rows = rows or list(range(len(records)))
        rows = [n for n in rows if _NUMBER in self.shapes[n]] or rows
        self._body = [self.shapes[n] for n in rows[len(rows) // 2 :]]  # well below any title
        widths = Counter(map(len, self._body))
        self.width = max(widths, key=lambda width: (widths[width], width), default=0)
        self.evenness = widths[self.width] / max(1, len(self._body))

    @cached_property
    def numeric(self) -> list[int]:
        """The columns with more numbers than words."""
        columns = ("".join(shape[j : j + 1] for shape in self._body) for j in range(self.width))
        return [j for j, kinds in enumerate(columns) if kinds.count(_NUMBER) > kinds.count(_WORD)]

    @cached_property
    def share(self) -> float:
        """The share of numbers among the cells with something in them."""
        kinds = "".join(self._body)
        return kinds.count(_NUMBER) / max(1, len(kinds) - kinds.count(_BLANK))

    @cached_property
    def first_data(self) -> int:
        """The first record with numbers in half of the numeric columns that it fills."""
        for n, shape in enumerate(self.shapes):
            kinds = [shape[j] if j < len(shape) else _WORD for j in self.numeric]
            if 0 < kinds.count(_NUMBER) >= kinds.count(_WORD) and not self.is_comment(n):
                return n
        return len(self.records)

    @property
    def has_names(self) -> bool:
        """Whether a row of words above the data is just as wide as it."""
        above = (n for n in range(self.first_data) if _NUMBER not in self.shapes[n])
        return any(self.is_full(n) and len(self.shapes[n]) == self.width for n in above)

    @property
    def has_leftovers(self) -> bool:
        """Whether numbers end in a separator, as when '1, 2' is split at the space."""
        last = [row.cells for row in self.records[-3:]]
        return all(any(re.fullmatch(r"([-+\d.]*\d)?[,;|]", cell) for cell in row) for row in last)

    def is_comment(self, n: int) -> bool:
        first, width = self.records[n].cells[0], len(self.shapes[n])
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


def find_header(sample: Sample, options: Options, label: str) -> tuple[Record | None, int]:
    """The header, if there is one, and the index of the first record of data."""
    records = sample.records
    top = _top(sample) if options.skip_rows is None else 0
    for n in range(top):
        if _WORD not in sample.shapes[n] and _NUMBER in sample.shapes[n]:
            raise _unclear(label, records[n], "a title or a short row", "--skip-rows")
    named = _is_header(sample, top, label) if options.header is None else options.header
    if named:
        first = top + 1
        while first < min(sample.first_data, len(records)) and _is_under_names(sample, first):
            first += 1
        return _without_hash(records[top], sample.width), first
    if top == 0 or options.header is False:
        return None, top
    above = records[top - 1]
    if above.cells[0].startswith("#"):  # NumPy writes its header as a comment
        names = _without_hash(above, sample.width)
        return names if names.filled == sample.width > 1 else None, top
    could_be_one_column = sample.width == 2 and sample.delimiter in ", "
    if above.line == records[top].line - 1 and (above.filled > 1 or could_be_one_column):
        raise InputError(
            f"{label}, line {above.line:,}: it has {above.filled:,} cell"
            f"{'s' * (above.filled != 1)}, and the rows under it have {sample.width:,}. If it is "
            f"the header, give --delimiter or --decimal, or mend it. If it is a title, give "
            f"--skip-rows {above.line}."
        )
    return None, top


def column_names(header: Record | None, rows: Sequence[Record], delimiter: str) -> tuple[str, ...]:
    """A distinct name for each column: the header's, or x0, x1 and so on."""
    filled = max((row.filled for row in rows), default=0)
    if header is None:
        usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        return tuple(f"x{j}" for j in range(min(filled, usual)))
    cells = [" ".join(cell.splitlines()) for cell in header.cells[: max(filled, header.filled)]]
    firsts = [row.cells[0] for row in rows]
    distinct = len(set(firsts)) == len(firsts)
    counts = distinct and all(first.isdecimal() for first in firsts)
    if filled == len(header.cells) + 1 and all(len(row.cells) == filled for row in rows):
        words = distinct and not any(re.match(r"[-+.]?\d", first) for first in firsts)
        if words or (counts and (delimiter != "," or firsts[:3] == ["1", "2", "3"])):
            cells.insert(0, "")  # R's row names
    if counts and len(cells) > 1 and cells[0] in ("", "Unnamed: 0"):
        cells[0] = INDEX
    taken, names = set(cells), {}
    for j, cell in enumerate(cells):
        name = cell or f"x{j}"
        if name in names or (not cell and name in taken):
            name = next(new for k in count(2) if (new := f"{name}_{k}") not in taken)
        taken.add(name)
        names[name] = j
    return tuple(names)


def _top(sample: Sample) -> int:
    """The first record of the table: its header, or else its first row."""
    data, records = sample.first_data, sample.records
    full = [n for n in range(data) if sample.is_full(n) and not sample.is_comment(n)]
    if not full:
        return data if data < len(records) else 0
    if data < len(records) and _has_labels(sample, data) and _WORD in sample.shapes[data]:
        return data
    top = full.pop()
    # Rows of words between the header and the numbers are units, or else stray cells to report.
    while full and records[full[-1]].line == records[top].line - 1:
        above = records[full[-1]]
        if above.filled < records[top].filled or above.cells[0].startswith("# "):
            break
        top = full.pop()
    return top


def _is_header(sample: Sample, top: int, label: str) -> bool:
    row, shape = sample.records[top], sample.shapes[top]
    if _NUMBER not in shape:
        return True
    below = [record.cells for record in sample.records[top + 1 :]]
    columns = [j for j in sample.numeric if j < len(shape)]
    numbers = [j for j in columns if shape[j] == _NUMBER]
    under = [cells[j] for cells in below for j in numbers if j < len(cells)]
    if any(shape[j] == _WORD for j in columns):
        if not numbers or _has_labels(sample, top):
            return True
    elif len(numbers) < 2 or not below or not _has_labels(sample, top):
        return False
    elif _YEAR.fullmatch(row.cells[numbers[0]]):
        return sum(bool(_YEAR.fullmatch(cell)) for cell in under) < len(under) / 4
    elif not row.cells[0] or (len(below) > 2 and not any(c.lstrip("-").isdecimal() for c in under)):
        return True  # pandas numbers the columns of an array
    elif len(numbers) == 2:
        return False
    raise _unclear(label, row, "the header or a row of data", "--header or --no-header")


def _has_labels(sample: Sample, n: int) -> bool:
    """Whether a record's numbers could be names: 0, 1, 2 and so on, or years in order."""
    cells = zip(sample.records[n].cells, sample.shapes[n], strict=True)
    numbers = [cell for cell, kind in cells if kind == _NUMBER]
    if all(map(_YEAR.fullmatch, numbers)):
        return len(numbers) > 1 and numbers == sorted(set(numbers))
    return len(numbers) > 1 and numbers == [str(j) for j in range(len(numbers))]


def _is_under_names(sample: Sample, n: int) -> bool:
    """Whether a record is a row of units, or a rule."""
    cells = sample.records[n].cells
    fits = [bool(_UNDER_NAMES.fullmatch(cell)) for cell in cells if cell]
    return _NUMBER not in sample.shapes[n] and sum(fits) >= len(fits) / 2


def _without_hash(record: Record, width: int) -> Record:
    first, *rest = record.cells
    if first == "#" and len(rest) == width:
        return Record(record.line, rest)
    return Record(record.line, [first.removeprefix("# "), *rest])


def _unclear(label: str, record: Record, choices: str, flags: str) -> InputError:
    shown = ", ".join(record.cells[:6]) + ", …" * (len(record.cells) > 6)
    return InputError(
        f"{label}, line {record.line:,} ({shown[:80]!r}) could be {choices}. "
        f"Mend it, or say which with {flags}."
    )
