"""Which of a file's first rows are a title, the header, its units, and the data."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate, count, dropwhile, islice, pairwise

import numpy as np

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.sources.text.records import TextRecord
from mvce.sources.text.sample import NUMBER, WORD, Excerpt, form

INDEX = re.compile(r"__index_level_\d+__|Unnamed: 0(\.\d+)*")  # pandas' names for an unnamed one

_MOST_ROWS = 5  # in a header that is guessed; more rows of words are stray cells
_YEAR = re.compile(r"(19|20)\d\d")
_WHOLE = re.compile(r"-?\d+(\.0)?")
_UNIT = re.compile(r".{0,3}|.*[/%°^²(\[].*|(?i:deg|unit).*")  # or a name that is as short
_SETTING = re.compile(r"[\w ]+(: |=)[^=;]+")  # as in Rate=10
_DATE = re.compile(r"\d[-./]\d+[-./]\d")  # or a version
_TIME_NAME = re.compile(r"(?i)date|time")


def find_header(sample: Excerpt, options: Options, label: str) -> tuple[list[TextRecord], int]:
    """The rows of the header, if there is one, and the index of the first record of data."""
    records, count = sample.records, options.header_rows
    top = _top(sample) if options.skip_rows is None else 0
    for n in range(top):
        if WORD not in sample.shapes[n] and NUMBER in sample.shapes[n]:
            raise _unclear(label, records[n], "a title or a short row", "--skip-rows")
    if options.skip_rows is None and count is None and options.header is not False:
        top = _below_annotations(sample, top, label, sure=bool(options.header))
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
    """A header's names, and what stands under each, which may be its unit.

    The first row names the columns. If it names several alike, or spans them as merged cells do,
    the rows under it are joined on until they differ: `left` above `x` gives `left_x`.
    """
    width = max(len(row.cells) for row in header)
    names, *rest = ([*row.cells, *[""] * (width - len(row.cells))] for row in header)
    if not rest:
        return names, []
    # A workbook's cell may be merged down the rows of its header.
    alone = (name and after and names.count(name) == 1 for name, after in pairwise([*names, "end"]))
    tall = [one and all(row[j] == names[j] for row in rest) for j, one in enumerate(alone)]
    rest = [["" if same else cell for cell, same in zip(row, tall, strict=True)] for row in rest]
    while rest and _is_level(names[: max(row.filled for row in header)]):
        pairs = zip(names, _spans(names), rest.pop(0), strict=True)
        names = ["_".join(filter(None, (span, low))) if low else name for name, span, low in pairs]
    # pandas gives the names of its index a row of their own.
    if rest and (index := TextRecord(0, rest[-1]).filled) and rest[-1][0]:
        unnamed = not any(header[0].cells[: index - 1])
        if unnamed and (not names[index - 1] or (len(header) > 2 and index < width)):
            names[:index] = rest.pop()[:index]
    under = (" ".join(filter(None, cells)) for cells in zip(*rest, strict=True))
    return names, list(under)


def _spans(names: Iterable[str]) -> list[str]:
    """Each name over the blanks after it too, as a merged cell shows it."""
    spans: Iterable[str] = accumulate(names, lambda before, name: name or before)
    return list(spans)


def _is_level(names: Sequence[str]) -> bool:
    """Whether some names, after any blank ones of an index, cannot tell their columns apart."""
    names = list(dropwhile(lambda name: not name, names))
    return "" in names or len(set(names)) < len(names)


def column_names(
    header: Sequence[TextRecord], rows: Sequence[TextRecord], sample: Excerpt, options: Options
) -> tuple[str, ...]:
    """A distinct name for each column: the header's, or x0, x1 and so on."""
    filled = max((row.filled for row in rows), default=0)
    if not header:
        usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        return tuple(f"x{j}" for j in range(min(filled, usual)))
    named = TextRecord(0, merged(header)[0])
    cells = [" ".join(cell.splitlines()) for cell in named.cells[: max(filled, named.filled)]]
    firsts = [row.cells[0] for row in rows]
    counts = firsts[:3] in (["0", "1", "2"], ["1", "2", "3"])
    if filled == len(named.cells) + 1 and all(len(row.cells) == filled for row in rows):
        words = len(set(firsts)) == len(firsts) and not any(
            re.match(r"[-+.]?\d", f) for f in firsts
        )
        if words or (all(map(str.isdecimal, firsts)) and (sample.delimiter != "," or counts)):
            cells.insert(0, "")  # R's row names
    elif firsts[:3] == ["0", "1", "2"] and cells[0] == "_".join(row.cells[0] for row in header[:9]):
        cells[0] *= len(header) == 1  # above its index, pandas names the levels of the header
    asked = {*(options.columns or ()), *(options.exclude or ())}
    for j in range(len(cells) - 1) if any(cells) else ():
        if cells[j] and j in sample.numeric:
            break
        if not cells[j] and f"x{j}" not in asked and j in sample.numeric:
            # A few words may be the labels of totals.
            index = [
                cell for row in rows for cell in row.cells[j : j + 1] if _roughly(cell) < np.inf
            ]
            steps = np.diff(list(map(_roughly, index)))
            if all(map(_WHOLE.fullmatch, index)) or (len(steps) > 4 and (steps >= 0).all()):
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


def _below_annotations(sample: Excerpt, top: int, label: str, sure: bool) -> int:
    """The row of names, if the lines from `top` on are about the file and as wide as its table.

    Such lines start with #, or hold values where a header has names, as a logger's serial number.
    Where that is in doubt, the line is the header if the user is `sure` that there is one.
    """
    records = sample.records
    for n in range(top + 1, min(top + _MOST_ROWS, len(records))) if sample.numeric else ():
        above, shape = records[n - 1], sample.shapes[n - 1]
        values = 0 < sum(bool(_DATE.search(cell)) for cell in above.cells) < 3 or (
            NUMBER in shape and not _has_labels(sample, n - 1)
        )
        # One line with a # may be the names, as NumPy writes them.
        marked = re.match(r"#\w", above.cells[0]) and (
            n > top + 1 or records[n].cells[0].startswith("#") or _is_level(above.cells)
        )
        if (
            marked
            or any(map(_SETTING.fullmatch, above.cells))
            or (values and WORD in sample.kinds(n - 1))
        ):
            top = n if _could_be_names(sample, n) else top
            continue
        doubt = not sure and ((values and WORD in shape) or _names_times(sample, n))
        if doubt and _could_be_names(sample, n) and not _is_level(above.cells[: sample.width]):
            flags = f"--header or --skip-rows {above.line}"
            raise _unclear(label, above, "the header or a title", flags)
        break
    return top


def _could_be_names(sample: Excerpt, n: int) -> bool:
    """Whether a record has a word of its own for every column, and they do not look like units."""
    cells = sample.records[n].cells[: sample.width]
    if len(cells) < sample.width or NUMBER in sample.shapes[n] or cells[0].startswith("#"):
        return False
    distinct = WORD in sample.kinds(n) and not _is_level(cells)
    few_units = _units(sample, n) < max(0.5, _units(sample, n + 1))
    return distinct and (few_units or _names_times(sample, n))


def _units(sample: Excerpt, n: int) -> float:
    """The share of a record's cells that look like units, if it is a row of words."""
    if n >= len(sample.records) or NUMBER in sample.kinds(n) or WORD not in sample.kinds(n):
        return 0.0
    cells = sample.records[n].cells[: sample.width]
    return sum(bool(_UNIT.fullmatch(cell)) for cell in cells) / len(cells)


def _names_times(sample: Excerpt, n: int) -> bool:
    """Whether a record calls its first column a time, and the one above it names no time at all."""
    above, first = sample.records[n - 1].cells, sample.records[n].cells[0]
    named = len(above[0]) < 4 or any(map(_TIME_NAME.search, above))  # as t and ts do
    return bool(_TIME_NAME.match(first)) and not named and 0 not in sample.numeric


def _header_rows(sample: Excerpt, top: int, label: str) -> int:
    """The names, and each row under them that has words where the data has numbers."""
    records, n = sample.records, top + 1
    while n < len(records) and sample.numeric:
        row, kinds = records[n], sample.kinds(n)
        level = _is_level(above := merged(records[top:n])[0][: sample.width])
        # Units may look like numbers, as 1 and 000s do, but not like those of their column.
        numbers = WORD in kinds and any(
            kind == NUMBER and row.cells[j] != "1" and form(row.cells[j]) in sample.forms(j, n)
            for j, kind in zip(sample.numeric, kinds, strict=True)
        )
        if sample.is_short_row(n):
            break
        is_index = NUMBER not in kinds and not any(records[top].cells[: row.filled - 1])
        asked = NUMBER in kinds and (level or WORD not in kinds)
        if asked and (verdict := _numbers_are_names(sample, n, above, not level)) is not False:
            if verdict is None:
                raise _unclear(label, row, "more of the header or a row of data", "--header-rows")
        elif not (
            (WORD in kinds and not numbers)
            or re.fullmatch(r"[-=+:]+", "".join(row.cells))
            or (n > top + 1 and is_index and _is_level(records[top].cells))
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
        verdict = _is_first_level(sample, top) or _numbers_are_names(sample, top)
        words = len(shape) > 1 and sample.shapes[top + 1 : top + 2] == [WORD * sample.width]
        if verdict is False and words and not sample.records[top + 1].cells[0].startswith("#"):
            verdict = None  # the names may be under it
    elif NUMBER not in kinds or _has_labels(sample, top):
        verdict = True
    else:
        verdict = _numbers_are_names(sample, top) or None
    if verdict is None:
        flags = f"--header or --no-header. If it is a title, give --skip-rows {row.line}"
        raise _unclear(label, row, "the header or a row of data", flags)
    return verdict


def _is_first_level(sample: Excerpt, top: int) -> bool:
    """Whether numbers such as 1, 1, 2, 2 stand above a row that completes them as names."""
    row, *under = sample.records[top : top + 2]
    if not (under and sample.is_full(top + 1) and _is_level(row.cells[: sample.width])):
        return False
    if set(sample.kinds(top + 1)) == {WORD} and len(set(under[0].cells)) > 1:
        return not _is_level(merged([row, *under])[0][: sample.width])
    whole = all(cell.isdecimal() for cell in row.cells[1:] if cell)
    return whole and _numbers_are_names(sample, top + 1, row.cells) is True


def _numbers_are_names(
    sample: Excerpt, top: int, above: Sequence[str] = (), named: bool = False
) -> bool | None:
    """Whether a row's numbers are names, as years and wavelengths are. None if that is unclear.

    Names differ from each other, once they are joined to any that stand `above`. Beyond that, two
    signs raise a doubt, and three settle it if one of them is the row's label. Columns that are
    `named` already need no more names, so only whole numbers are doubted there.
    """
    row, shape = sample.records[top].cells, sample.shapes[top]
    columns = [j for j in sample.numeric if shape[j : j + 1] == NUMBER]
    rows = (n for n in range(top + 1, len(sample.records)) if WORD not in sample.kinds(n))
    below = [sample.records[n].cells for n in islice(rows, 200)]
    names = [row[j] for j in columns]
    first = np.array(list(map(_roughly, names)))
    spans = [*_spans(above), *[""] * len(row)]
    groups: dict[str, list[str]] = {}
    for j in columns:
        groups.setdefault(spans[j], []).append(row[j])
    if not below or not columns or any(len(set(some)) < len(some) for some in groups.values()):
        return False
    if named and (len(set(names)) < 2 or not all(map(str.isdecimal, names))):
        return False
    counts = names == [str(j) for j in range(len(names))]  # as pandas names an array's columns
    if not row[0] and (
        (counts and not named) or [cells[0] for cells in below[:3]] == ["0", "1", "2"]
    ):
        return True
    rest = np.array([[_roughly(cells[j]) for j in columns] for cells in below])
    low, high, several = np.fmin.reduce(rest), np.fmax.reduce(rest), len(below) > 2
    outside = np.maximum(low - first, first - high) / np.maximum(high - low, 1e-8)
    alike = np.mean([_decimals(cells[j]) == _decimals(row[j]) for cells in below for j in columns])
    digits, far = several and alike < 0.15, several and np.mean(outside > 3) > 0.5
    label = (
        several
        and shape[0] != NUMBER
        and form(row[0], True) not in (form(cells[0], True) for cells in below)
    )
    if named:
        return None if sum(map(bool, (digits, far, label))) > 1 else False
    # Each name above has the same numbers under it, or they are counted, as pandas' levels are.
    longest = max(groups.values(), key=len)
    pattern = len(groups) > 1 < len(longest) and all(map(str.isdecimal, names))
    if pattern and all(some == longest[: len(some)] for some in groups.values()):
        return True if digits or far else None
    years = all(map(_YEAR.fullmatch, names)) and ((rest >= 1900) & (rest < 2100)).mean() < 0.25
    if len(names) == 1:
        stray_zero = counts and digits and sample.width == 1 and outside[0] > 0.1
        return None if stray_zero or (years and far) else False
    if years or (counts and digits):
        return True
    steps = np.diff([first, *rest])
    ordered = np.asarray((steps > 0).all(axis=1) | (steps < 0).all(axis=1))
    regular = np.asarray(ordered & (len(names) > 5 or np.isclose(steps, steps[:, :1]).all(axis=1)))
    order = len(names) > 2 and ordered[0] and (ordered.mean() < 0.5 or (digits and regular[0]))
    scale = len(names) > 2 and len(below) > 9 and regular[0] and not regular[1:].any()
    signs = sum(map(bool, (digits, far, label, order, scale)))
    if label and signs > 2:
        return True
    whole = digits and all(map(_WHOLE.fullmatch, names)) and (ordered[0] or len(names) > 3)
    return None if signs > 1 or whole or (counts and (far or len(names) > 2)) else False


def _decimals(cell: str) -> int:
    return len(cell.replace(",", ".").partition(".")[2])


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
