"""Write a text table as Parquet, in one read if its first rows are like the rest."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from mvce.base.errors import InputError, first_few
from mvce.base.io.parquet_writer import write_batches
from mvce.base.options import Options
from mvce.base.threads import ordered_map
from mvce.scan.budget import Budget
from mvce.sources.notation import Written
from mvce.sources.schema.choice import NO_LABELS, Labels
from mvce.sources.schema.layout import TOTAL_MARK
from mvce.sources.text import numbers
from mvce.sources.text.columns import (
    DIGITS,
    NUMBER,
    TEXT,
    WHOLE,
    Census,
    Column,
    decimal_mark,
    either_mark,
    is_usual,
)
from mvce.sources.text.numbers import Notation
from mvce.sources.text.records import Chunk
from mvce.sources.text.summary_rows import SummaryRows, total_column
from mvce.sources.text.table import TextTable, shorten

_GUESS_CELLS = 2**16
_THREAD_BYTES = 64 * 2**20  # two chunks a thread, as text, cells and values


@dataclass(frozen=True)
class _Plan:
    """How to read every column."""

    columns: tuple[Column, ...]
    notation: Notation
    settled: bool = field(compare=False)  # whether the decimal mark is more than a default


def convert(
    path: Path, target: Path, options: Options, label: str, labels: Labels = NO_LABELS
) -> dict[str, Any]:
    """Write a delimited text file as one Parquet file, and return how it was read, as JSON.

    The types are guessed from the first rows and checked on all. If the guess was wrong, the
    file is read again. A number is always a float64, so that files of one lake agree.

    Raises:
        InputError: if the file is malformed or ambiguous.
    """
    table = TextTable(path, options, label, labels)
    given = Notation.given_decimal(options)

    def planned(census: Sequence[Census], last: _Plan | None = None) -> _Plan:
        decimal = last.notation.decimal if last and last.settled else given
        return _plan(table, census, options, labels, decimal)

    plan = planned(_first_census(table, options, labels))
    census, summary = _write(table, plan, target, options)
    if (final := planned(census, plan)) != plan:
        census, summary = _write(table, plan := final, target, options)
    margin = None
    if totals := summary.found():  # without their labels, a column may have another type
        table.totals = {record.line for record in totals}
        margin = total_column(table.names, totals[-1], plan.notation)
        census, _ = _write(table, plan, target, options, margin)
        if (final := planned(census, plan)) != plan:
            census, _ = _write(table, final, target, options, margin)
    _refuse_strays(table, final, census)
    written = _written(table, final, census, options.where or "")
    if any(spoilt := [counts.strays > 0 for counts in census]):
        final = _as_text(final, spoilt)
        _write(table, final, target, options, margin)
    if table.decoder.guessed_code_page and not (options.where or "").isascii():
        raise InputError(
            f"{label} is not UTF-8, so --where might not match its text. Give its --encoding."
        )
    return {
        "encoding": table.decoder.encoding,
        "delimiter": table.layout.delimiter,
        "decimal": final.notation.decimal,
        "thousands": options.thousands,
        "header": bool(table.layout.header),
        "header_rows": len(table.layout.header),
        "skip_rows": table.layout.top,
        "written": written,
        "notes": [
            *_passed_over(table.totals, "totals (--no-totals keeps them)"),
            *_passed_over(table.comments, "comments"),
            *(f"Column {name!r} is in {unit}." for name, unit in written["units"].items() if unit),
        ],
    }


def _passed_over(lines: Collection[int], what: str) -> list[str]:
    listed = first_few(map(str, sorted(lines)), 4)
    return [f"Passed over as {what}: line{'s' * (len(lines) > 1)} {listed}."] if lines else []


def _first_census(table: TextTable, options: Options, labels: Labels) -> list[Census]:
    notation = Notation(missing=options.missing_value)
    for chunk in table.chunks():
        rows = max(100, _GUESS_CELLS // len(table.names))
        pairs = zip(table.names, table.columns(chunk), strict=True)
        return [Census.of(cells[:rows], notation, name in labels.flags) for name, cells in pairs]
    return [Census() for _ in table.names]


def _plan(
    table: TextTable,
    census: Sequence[Census],
    options: Options,
    labels: Labels,
    decimal: str | None,
) -> _Plan:
    def column(name: str, counts: Census, used: bool) -> Column:
        # Times are compared by size, so however they are written, numbers are numbers.
        whole = max(counts.types[WHOLE], counts.types[DIGITS]) == counts.filled
        measured = labels.flags.get(name) == "--time" and not (whole or options.time_columns[1:])
        measured &= "%" not in (options.time_format or "")
        label = name in labels.flags and not used and not (measured and _is_clean(counts))
        return Column.of(counts, used and options.columns is not None, label)

    columns = tuple(map(column, table.names, census, table.used))
    numeric = _numeric(columns)
    decimal = (
        decimal
        or decimal_mark([census[j] for j in numeric if table.used[j]])
        or decimal_mark([census[j] for j in numeric if _is_clean(census[j])])
    )
    notation = Notation(decimal or ".", options.thousands, options.missing_value)
    return _Plan(columns, notation, decimal is not None)


def _numeric(columns: Sequence[Column]) -> list[int]:
    return [j for j, column in enumerate(columns) if column.type == NUMBER and not column.label]


def _is_clean(census: Census) -> bool:
    """Whether a column has only numbers, and so may speak for the file's notation."""
    return census.units.total() == census.filled


def _as_text(plan: _Plan, spoilt: Sequence[bool]) -> _Plan:
    """Keep unused columns with stray cells as they were written, for --where to see."""
    pairs = zip(plan.columns, spoilt, strict=True)
    return _Plan(tuple(Column(TEXT) if bad else c for c, bad in pairs), plan.notation, True)


def _write(
    table: TextTable, plan: _Plan, target: Path, options: Options, margin: str | None = None
) -> tuple[list[Census], SummaryRows]:
    """Write every row by a plan, with null for a cell that does not follow it.

    Args:
        margin: a column of totals, to be marked as such.
    """
    schema = pa.schema(
        pa.field(name, column.type, metadata=TOTAL_MARK if name == margin else None)
        for name, column in zip(table.names, plan.columns, strict=True)
    )

    def read(chunk: Chunk) -> tuple[pa.RecordBatch, Sequence[Census], list[pa.Array]]:
        pairs = zip(plan.columns, texts := table.columns(chunk), strict=True)
        values, counts = zip(
            *(column.read(cells, plan.notation, plan.settled) for column, cells in pairs),
            strict=True,
        )
        return pa.RecordBatch.from_arrays(list(values), schema=schema), counts, texts

    budget = Budget(options.memory, len(schema))
    threads = min(budget.threads, budget.reading // _THREAD_BYTES, table.decoder.block_count)
    census = [Census() for _ in table.names]
    summary = SummaryRows(table, options, _numeric(plan.columns))

    def batches() -> Iterator[pa.RecordBatch]:
        for batch, counts, texts in ordered_map(read, table.chunks(), threads):
            for total, count in zip(census, counts, strict=True):
                total += count
            if batch.num_rows:
                summary.add(batch, texts)
                yield batch

    write_batches(target, schema, batches())
    return census, summary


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
    above = (
        " If the rows start lower, give --skip-rows or --header-rows."
        if line == table.layout.skip + 1
        else ""
    )
    raise InputError(
        f"{table.label}, line {line:,}: {shorten(cell)} in column {table.names[j]!r} is not a "
        f"number{like}.{more} Mend it, name it with --missing-value, or leave the column out "
        f"with --exclude.{above}"
    )


def _written(table: TextTable, plan: _Plan, census: Sequence[Census], where: str) -> Written:
    """What the file shows of its notation, and what it leaves to the other files."""
    numeric, under = _numeric(plan.columns), table.layout.units
    used = [j for j in numeric if table.used[j] and census[j].filled]
    written = Written(
        decimal=plan.notation.decimal if plan.settled else "",
        either="",
        where="",
        usual=True,
        units={table.names[j]: plan.columns[j].unit for j in used},
        header_units={
            table.names[j]: unit for j in used if under and (unit := under[j].strip("()[]"))
        },
    )
    for j in () if plan.settled else numeric:
        name, kind = table.names[j], either_mark(census[j])
        if not kind or not (table.used[j] or name.lower() in where.lower()):
            continue
        written.update({"either": kind[1], "where": f": in column {name!r}"})
        if not is_usual(kind, census[j], table.layout.delimiter):
            line, cell = table.find(j, partial(numbers.has_mark, kind=kind))
            written.update({"where": f", line {line:,}: in {shorten(cell)} in column {name!r}"})
            written["usual"] = False
            break
    return written
