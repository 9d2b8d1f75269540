"""Which of a file's first rows are a title, the header, its units, and the data."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import count

import numpy as np

from mvce.errors import InputError
from mvce.options import Options
from mvce.sources.text.numbers import UNITS
from mvce.sources.text.records import TextRecord
from mvce.sources.text.sample import NUMBER, WORD, Excerpt

INDEX = "__index_level_0__"  # what pandas calls an unnamed index in Parquet

_YEAR = re.compile(r"(19|20)\d\d")
_UNDER_NAMES = re.compile(rf"[-=+:]*|[(\[].*[)\]]|{UNITS}", re.IGNORECASE)


def find_header(sample: Excerpt, options: Options, label: str) -> tuple[TextRecord | None, int]:
    """The header, if there is one, and the index of the first record of data."""
    records = sample.records
    top = _top(sample) if options.skip_rows is None else 0
    for n in range(top):
        if WORD not in sample.shapes[n] and NUMBER in sample.shapes[n]:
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


def column_names(
    header: TextRecord | None, rows: Sequence[TextRecord], delimiter: str
) -> tuple[str, ...]:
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


def _top(sample: Excerpt) -> int:
    """The first record of the table: its header, or else its first row."""
    data, records = sample.first_data, sample.records
    full = [n for n in range(data) if sample.is_full(n) and not sample.is_comment(n)]
    if not full:
        return data if data < len(records) else 0
    if data < len(records) and _has_labels(sample, data) and WORD in sample.shapes[data]:
        return data
    top = full.pop()
    # Rows of words between the header and the numbers are units, or else stray cells to report.
    while full and records[full[-1]].line == records[top].line - 1:
        above = records[full[-1]]
        if above.filled < records[top].filled or above.cells[0].startswith("# "):
            break
        top = full.pop()
    return top


def _is_header(sample: Excerpt, top: int, label: str) -> bool:
    row, shape = sample.records[top], sample.shapes[top]
    kinds = [shape[j] for j in sample.numeric if j < len(shape)]
    if NUMBER not in shape:
        return len(kinds) < 2 or WORD in kinds  # or else a row whose numbers are all missing
    labels = _has_labels(sample, top)
    if WORD not in kinds:
        verdict = _numbers_are_names(sample, top, labels)
    else:
        verdict = True if labels or NUMBER not in kinds else None
    if verdict is None:
        raise _unclear(label, row, "the header or a row of data", "--header or --no-header")
    return verdict


def _numbers_are_names(sample: Excerpt, top: int, labels: bool) -> bool | None:
    """Whether a first row of numbers is a header, as years or wavelengths are. None if unclear."""
    row, *below = (record.cells for record in sample.records[top:])
    columns = [j for j in sample.numeric if sample.shapes[top][j : j + 1] == NUMBER]
    if not below or not columns:
        return False
    first = np.array([_roughly(row[j]) for j in columns])
    rest = np.array([[_roughly(r[j]) if j < len(r) else np.nan for j in columns] for r in below])
    years = all(_YEAR.fullmatch(row[j]) for j in columns)
    fractions = len(below) > 2 and not (rest == rest.round()).any()
    if labels and years:
        return bool(((rest >= 1900) & (rest < 2100)).mean() < 0.25)
    if labels and (fractions or not row[0]):
        return True  # pandas numbers the columns of an array
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    apart = len(below) > 2 and (np.maximum(low - first, first - high) > 3 * (high - low)).all()
    steps = np.diff(first)
    scale = len(steps) > 1 and ((steps > 0).all() or (steps < 0).all())
    counted = scale and (labels or (fractions and (steps == 1).all()))
    return None if counted or (apart and (scale or years or labels)) else False


def _roughly(cell: str) -> float:
    try:
        return value if abs(value := float(cell.replace(",", "."))) < 1e300 else np.nan
    except ValueError:
        return np.nan


def _has_labels(sample: Excerpt, n: int) -> bool:
    """Whether a record's numbers could be names: 0, 1, 2 and so on, or years in order."""
    cells = zip(sample.records[n].cells, sample.shapes[n], strict=True)
    numbers = [cell for cell, kind in cells if kind == NUMBER]
    if all(map(_YEAR.fullmatch, numbers)):
        return len(numbers) > 1 and numbers == sorted(set(numbers))
    return len(numbers) > 1 and numbers == [str(j) for j in range(len(numbers))]


def _is_under_names(sample: Excerpt, n: int) -> bool:
    """Whether a record is a row of units, or a rule."""
    cells = sample.records[n].cells
    fits = [bool(_UNDER_NAMES.fullmatch(cell)) for cell in cells if cell]
    return NUMBER not in sample.shapes[n] and sum(fits) >= len(fits) / 2


def _without_hash(record: TextRecord, width: int) -> TextRecord:
    first, *rest = record.cells
    if first == "#" and len(rest) == width:
        return TextRecord(record.line, rest)
    return TextRecord(record.line, [first.removeprefix("# "), *rest])


def _unclear(label: str, record: TextRecord, choices: str, flags: str) -> InputError:
    shown = ", ".join(record.cells[:6]) + ", …" * (len(record.cells) > 6)
    return InputError(
        f"{label}, line {record.line:,} ({shown[:80]!r}) could be {choices}. "
        f"Mend it, or say which with {flags}."
    )
