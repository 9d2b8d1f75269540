"""Which of a file's first rows are a title, the header, its units, and the data."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate, count, dropwhile, takewhile

import numpy as np

from mvce.errors import InputError
from mvce.options import Options
from mvce.sources.text.records import TextRecord
from mvce.sources.text.sample import NUMBER, WORD, Excerpt

INDEX = re.compile(r"__index_level_\d+__|Unnamed: 0(\.\d+)*")  # pandas' names for an unnamed one

_MOST_ROWS = 5  # in a header that is guessed; more rows of words are stray cells
_YEAR = re.compile(r"(19|20)\d\d")
_WHOLE = re.compile(r"-?\d+")


def find_header(sample: Excerpt, options: Options, label: str) -> tuple[list[TextRecord], int]:
    """The rows of the header, if there is one, and the index of the first record of data."""
    records, count = sample.records, options.header_rows
    top = _top(sample) if options.skip_rows is None else 0
    for n in range(top):
        if WORD not in sample.shapes[n] and NUMBER in sample.shapes[n]:
            raise _unclear(label, records[n], "a title or a short row", "--skip-rows")
    given = options.header if count is None else count > 0
    if _is_header(sample, top, label) if given is None else given:
        first = top + (count or _header_rows(sample, top, label))
        return [_without_hash(row, sample.width) for row in records[top:first]], first
    if top == 0 or given is False:
        return [], top
    above = records[top - 1]
    if above.cells[0].startswith(("#", "% ")):  # NumPy writes its header as a comment
        names = _without_hash(above, sample.width)
        return [names] if names.filled == sample.width > 1 else [], top
    could_be_one_column = sample.width == 2 and sample.delimiter in ", "
    adjoins = above.line == records[top].line - 1 and not sample.is_comment(top - 1)
    if adjoins and (above.filled > 1 or could_be_one_column):
        raise InputError(
            f"{label}, line {above.line:,}: it has {above.filled:,} cell"
            f"{'s' * (above.filled != 1)}, and the rows under it have {sample.width:,}. If it is "
            f"the header, give --delimiter or --decimal, or mend it. If it is a title, give "
            f"--skip-rows {above.line}."
        )
    return [], top


def merged(header: Sequence[TextRecord]) -> tuple[list[str], list[str]]:
    """A header's names, and the row under those, which may hold units.

    The first row names the columns. If it names several alike, or spans them as merged cells do,
    the rows under it are joined on until they differ: `left` above `x` gives `left_x`.
    """
    width = max(len(row.cells) for row in header)
    names, *rest = ([*row.cells, *[""] * (width - len(row.cells))] for row in header)
    while rest and _is_level(names[: max(row.filled for row in header)]):
        spans: Iterable[str] = accumulate(names, lambda before, name: name or before)
        pairs = zip(names, spans, rest.pop(0), strict=True)
        names = ["_".join(filter(None, (span, low))) if low else name for name, span, low in pairs]
    if len(header) > 1 and rest and rest[-1][0] and not any(rest[-1][1:]):
        names[0] = rest.pop()[0]  # pandas gives the name of its index a row of its own
    return names, rest[0] if rest else []


def _is_level(names: Sequence[str]) -> bool:
    """Whether some names, after any blank ones of an index, cannot tell their columns apart."""
    names = list(dropwhile(lambda name: not name, names))
    return "" in names or len(set(names)) < len(names)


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
    for j in takewhile(lambda j: not cells[j], range(len(cells) - 1) if any(cells) else ()):
        index = [cell for row in rows for cell in row.cells[j : j + 1] if cell]
        # A few words may be the labels of totals.
        whole = sum(map(bool, map(_WHOLE.fullmatch, index)))
        if 2 * whole > len(index) and not any(re.search(r"\d[.,]\d", cell) for cell in index):
            cells[j] = f"__index_level_{j}__"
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
        above = records[full[-1]]
        if above.line < records[data].line - 1 or not _is_level(above.cells[: sample.width]):
            return data
    top = full.pop()
    # Rows of words between the header and the numbers are more of it, or stray cells to report.
    while full and records[full[-1]].line == records[top].line - 1:
        above = records[full[-1]]
        spans = len(above.cells) == sample.width and above.filled >= sample.width / 2 + 1
        fits = spans or records[top].filled <= above.filled <= max(
            sample.width, records[top].filled
        )
        if not fits or above.cells[0].startswith("# "):
            break
        top = full.pop()
    return top


def _header_rows(sample: Excerpt, top: int, label: str) -> int:
    """The names, and each row under them that has words where the data has numbers."""
    records, n = sample.records, top + 1
    while n < len(records) and sample.numeric:
        row, kinds = records[n], sample.kinds(n)
        level = _is_level(merged(records[top:n])[0][: sample.width])
        numbers = {row.cells[j] for j, k in zip(sample.numeric, kinds, strict=True) if k == NUMBER}
        if level and numbers and (verdict := _numbers_are_names(sample, n)) is not False:
            if verdict is None:
                raise _unclear(label, row, "more of the header or a row of data", "--header-rows")
        elif not (
            (WORD in kinds and numbers <= {"1"} and n < sample.first_data)  # 1 is a unit too
            or re.fullmatch(r"[-=+:]+", "".join(row.cells))
            or (n > top + 1 and row.filled == 1 and _is_level(records[top].cells))
        ):
            break
        n += 1
    return n - top if n - top <= _MOST_ROWS else 1


def _is_header(sample: Excerpt, top: int, label: str) -> bool:
    row, shape = sample.records[top], sample.shapes[top]
    kinds = [shape[j] for j in sample.numeric if j < len(shape)]
    if NUMBER not in shape:
        return len(kinds) < 2 or WORD in kinds  # or else a row whose numbers are all missing
    if WORD not in kinds:
        verdict = _numbers_are_names(sample, top)
    elif NUMBER not in kinds or _has_labels(sample, top):
        verdict = True
    else:
        verdict = _numbers_are_names(sample, top) or None
    if verdict is None:
        raise _unclear(label, row, "the header or a row of data", "--header or --no-header")
    return verdict


def _numbers_are_names(sample: Excerpt, top: int) -> bool | None:
    """Whether a row's numbers are names, as years and wavelengths are. None if that is unclear.

    Names differ from each other, mostly run in order, and are unlike the numbers under them.
    """
    row, *below = (record.cells for record in sample.records[top:])
    shape = sample.shapes[top]
    columns = [j for j in sample.numeric if shape[j : j + 1] == NUMBER]
    names = [row[j] for j in columns]
    first = np.array(list(map(_roughly, names)))
    if not below or not columns or len(set(first)) < len(first):
        return False
    counts = names == [str(j) for j in range(len(names))]  # as pandas names an array's columns
    if not row[0] and (counts or [cells[0] for cells in below[:3]] == ["0", "1", "2"]):
        return True
    rest = np.array([[_roughly(r[j]) if j < len(r) else np.nan for j in columns] for r in below])
    low, high, several = np.fmin.reduce(rest), np.fmax.reduce(rest), len(below) > 2
    outside = np.maximum(low - first, first - high)
    apart = several and (outside > 3 * (high - low)).all()
    fractional = (rest % 1 > 0).sum(axis=0) >= 0.8 * np.isfinite(rest).sum(axis=0)
    whole = several and all(map(_WHOLE.fullmatch, names)) and 2 * fractional.sum() > len(names)
    years = all(map(_YEAR.fullmatch, names))
    if len(names) == 1:
        stray_zero = counts and whole and sample.width == 1 and outside[0] > (high - low)[0] / 10
        return None if stray_zero or (years and apart) else False
    steps, others = np.diff(first), np.diff(rest)
    ordered = (steps > 0).all() or (steps < 0).all()
    if years and ordered:
        return bool(((rest >= 1900) & (rest < 2100)).mean() < 0.25)
    if counts and whole:
        return True
    scale = ordered and len(names) > 2
    even = scale and np.allclose(steps, steps[0])
    corner = shape[0] != NUMBER
    if corner and ((whole and (scale or apart)) or (even and apart)):
        return True
    rare = len(below) > 9 and np.isclose(others, others[:, :1]).all(axis=1).mean() < 0.1
    numbered = even and (
        (counts and len(names) > 2) or (rare and (first[0] == 1 or len(names) > 3))
    )
    unlike = (whole and (ordered or len(names) > 3)) or (apart and (scale or years or counts))
    return None if numbered or unlike else False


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
        return len(numbers) > 1 and sorted(set(numbers)) in (numbers, numbers[::-1])
    return len(numbers) > 1 and numbers == [str(j) for j in range(len(numbers))]


def _without_hash(record: TextRecord, width: int) -> TextRecord:
    first, *rest = record.cells
    if first in ("#", "%") and len(rest) == width:
        return TextRecord(record.line, rest)
    return TextRecord(record.line, [first.removeprefix("# "), *rest])


def _unclear(label: str, record: TextRecord, choices: str, flags: str) -> InputError:
    shown = ", ".join(record.cells[:6]) + ", …" * (len(record.cells) > 6)
    return InputError(
        f"{label}, line {record.line:,} ({shown[:80]!r}) could be {choices}. "
        f"Mend it, or say which with {flags}."
    )
