"""Write a text table as Parquet, in one read if its first rows are like the rest."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa

from mvce.errors import InputError
from mvce.io.parquet_writer import write_batches
from mvce.io.sql import identifier
from mvce.options import Options
from mvce.scan.budget import Budget
from mvce.sources.text import numbers
from mvce.sources.text.columns import NUMBER, TEXT, Census, Column, decimal_mark, unclear_mark
from mvce.sources.text.numbers import Notation
from mvce.sources.text.records import Chunk
from mvce.sources.text.table import TextTable, shorten
from mvce.threads import ordered_map

_GUESS_CELLS = 2**16
_THREAD_BYTES = 64 * 2**20  # two chunks a thread, as text, cells and values
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|average|mean", re.IGNORECASE)


@dataclass(frozen=True)
class _Plan:
    """How to read every column."""

    columns: tuple[Column, ...]
    notation: Notation
    settled: bool = field(compare=False)  # whether the decimal mark is more than a default


def convert(path: Path, target: Path, options: Options, label: str) -> dict[str, Any]:
    """Write a delimited text file as one Parquet file, and return how it was read, as JSON.

    The types are guessed from the first rows and checked on all. If the guess was wrong, the
    file is read again. A number is always a float64, so that files of one lake agree.

    Raises:
        InputError: if the file is malformed or ambiguous. No `target` is left behind.
    """
    decimal = Notation.given_decimal(options)
    table = TextTable(path, options, label)
    try:
        plan = _plan(table, _first_census(table, options), options, decimal)
        census = _write(table, plan, target, options)
        decimal = plan.notation.decimal if plan.settled else None
        if (final := _plan(table, census, options, decimal)) != plan:
            census = _write(table, final, target, options)
        _refuse_strays(table, final, census)
        if not final.settled:
            _refuse_unclear_marks(table, final, census, options.where or "")
        if any(spoilt := [counts.strays > 0 for counts in census]):
            final = _as_text(final, spoilt)
            _write(table, final, target, options)
        if table.decoder.guessed_code_page and not (options.where or "").isascii():
            raise InputError(
                f"{label} is not UTF-8, so --where might not match its text. Give its --encoding."
            )
    except BaseException:
        target.unlink(missing_ok=True)
        raise
    return {
        "encoding": table.decoder.encoding,
        "delimiter": table.layout.delimiter,
        "decimal": final.notation.decimal,
        "thousands": options.thousands,
        "header": table.layout.header is not None,
        "skip_rows": table.layout.top,
        "notes": [
            f"Column {name!r} is in {column.unit}."
            for name, column, used in zip(table.names, final.columns, table.used, strict=True)
            if column.unit and used
        ],
    }


def _first_census(table: TextTable, options: Options) -> list[Census]:
    notation = Notation(missing=options.missing_value)
    for chunk in table.chunks():
        rows = max(100, _GUESS_CELLS // len(table.names))
        return [Census.of(cells[:rows], notation) for cells in table.columns(chunk)]
    return [Census() for _ in table.names]


def _plan(
    table: TextTable, census: Sequence[Census], options: Options, decimal: str | None
) -> _Plan:
    columns = tuple(
        Column.of(counts, used and options.columns is not None)
        for counts, used in zip(census, table.used, strict=True)
    )
    numeric = [j for j, column in enumerate(columns) if column.type == NUMBER]
    decimal = (
        decimal
        or decimal_mark([census[j] for j in numeric if table.used[j]])
        or decimal_mark([census[j] for j in numeric if _is_clean(census[j])])
    )
    notation = Notation(decimal or ".", options.thousands, options.missing_value)
    return _Plan(columns, notation, decimal is not None)


def _is_clean(census: Census) -> bool:
    """Whether a column has only numbers, and so may speak for the file's notation."""
    return census.units.total() == census.filled


def _as_text(plan: _Plan, spoilt: Sequence[bool]) -> _Plan:
    """Keep unused columns with stray cells as they were written, for --where to see."""
    pairs = zip(plan.columns, spoilt, strict=True)
    return _Plan(tuple(Column(TEXT) if bad else c for c, bad in pairs), plan.notation, True)


def _write(table: TextTable, plan: _Plan, target: Path, options: Options) -> list[Census]:
    """Write every row by a plan, with null for a cell that does not follow it."""
    schema = pa.schema(zip(table.names, (column.type for column in plan.columns), strict=True))

    def read(chunk: Chunk) -> tuple[pa.RecordBatch, Sequence[Census]]:
        pairs = zip(plan.columns, table.columns(chunk), strict=True)
        values, counts = zip(
            *(column.read(cells, plan.notation, plan.settled) for column, cells in pairs),
            strict=True,
        )
        return pa.RecordBatch.from_arrays(list(values), schema=schema), counts

    budget = Budget(options.memory, len(schema))
    threads = min(budget.threads, max(1, budget.reading // _THREAD_BYTES))
    census = [Census() for _ in table.names]
    last = None

    def batches() -> Iterator[pa.RecordBatch]:
        nonlocal last
        for batch, counts in ordered_map(read, table.chunks(), threads):
            for total, count in zip(census, counts, strict=True):
                total += count
            if batch.num_rows:
                yield (last := batch)

    write_batches(target, schema, batches())
    if last is not None and options.where is None:
        _refuse_totals(table, last)
    return census


def _refuse_totals(table: TextTable, last: pa.RecordBatch) -> None:
    """A spreadsheet's last row may sum the others, and would then shape the whole ellipsoid."""
    for name, cells in zip(table.names, last.columns, strict=True):
        if cells.type == TEXT and _TOTAL.fullmatch(word := cells[-1].as_py() or ""):
            if cells.to_pylist().count(word) > 1:
                continue
            raise InputError(
                f"{table.label}: the last row, {word!r}, seems to sum up the others. Delete it, "
                f"or leave it out with --where and {identifier(name)} IS DISTINCT FROM '{word}'. "
                "To keep it, give --where true."
            )


def _refuse_strays(table: TextTable, plan: _Plan, census: Sequence[Census]) -> None:
    for j, counts in enumerate(census):
        if counts.strays and table.used[j]:
            break
    else:
        return
    unit, decimal = plan.columns[j].unit, plan.notation.decimal
    line, cell = table.find(j, lambda cells: plan.notation.read(cells, unit)[1])
    like = f" like the others, which are in {unit}" if unit else ""
    if not unit and re.fullmatch(r"[-+\d.,]*\d[.,][\d.,]+", cell):
        like = f" with the decimal mark {decimal!r}, which the others have (see --decimal)"
    more = f" The column has {counts.strays:,} such cells." if counts.strays > 1 else ""
    above = " If the table starts lower, give --skip-rows." if line == table.layout.skip + 1 else ""
    raise InputError(
        f"{table.label}, line {line:,}: {shorten(cell)} in column {table.names[j]!r} is not a "
        f"number{like}.{more} Mend it, name it with --missing-value, or leave the column out "
        f"with --exclude.{above}"
    )


def _refuse_unclear_marks(
    table: TextTable, plan: _Plan, census: Sequence[Census], where: str
) -> None:
    for j, counts in enumerate(census):
        kind = unclear_mark(counts, table.layout.delimiter)
        matters = table.used[j] or table.names[j].lower() in where.lower()
        if kind and matters and plan.columns[j].type == NUMBER:
            break
    else:
        return
    line, cell = table.find(j, lambda cells: numbers.has_mark(cells, kind))
    raise InputError(
        f"{table.label}, line {line:,}: in {shorten(cell)} in column {table.names[j]!r}, the "
        f"{kind[1]!r} could mark decimals or thousands, and no other number shows which. "
        f"Give --decimal {kind[1]} or --thousands {kind[1]}"
    )
