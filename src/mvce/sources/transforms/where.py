"""The condition of --where, which DuckDB evaluates and which can touch nothing else."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from mvce.base.arrays import Ints, as_stored
from mvce.base.errors import InputError, first_few, suggestion
from mvce.base.io.arrow import (
    ROW_NUMBER,
    blank,
    column_at,
    decoded,
    is_number,
    takeable,
    to_arrow,
    to_float64,
)
from mvce.base.io.sql import connect, identifier, literal, said
from mvce.base.options import Options, sentinels
from mvce.base.times import NO_TIME, PER_DAY
from mvce.sources.transforms.clock import clock_for, is_text

BATCH_ROWS = 2**17
_UNNAMED = ("STAR", "POSITIONAL_REFERENCE", "SUBQUERY")  # these reach columns without naming them
_VOLATILE = re.compile(
    r"\b(current_(date|time|timestamp)|localtime(stamp)?)\b"
    r"|\b(now|today|age|ago|random|\w*uuid\w*|\w*current_\w+|transaction_timestamp)\s*\(",
    re.IGNORECASE,
)
_ORDERS = re.compile(r"<(?!>)|(?<!<)>|\bbetween\b", re.IGNORECASE)


class Where:
    """A parsed condition. It is one expression, and never part of a statement's text."""

    def __init__(
        self, options: Options, nan_is_null: bool = False, notation: Mapping[str, Any] = {}
    ) -> None:
        self.text = text = options.where or ""
        self._nan = [np.nan] * nan_is_null
        self._missing, self._keys = sentinels(options), {*(options.by or ()), *(options.id or ())}
        try:
            self._condition = duckdb.SQLExpression(text)
            # Outside brackets, "price > 10k" passes for "price > 10" under the name k.
            duckdb.SQLExpression(f"({text.rstrip().rstrip(';')}\n)")
        except duckdb.Error as why:
            raise InputError(
                f"--where {text!r} is not a condition in SQL: {said(why)}. "
                "Write one such as \"price > 0 AND city = 'Oslo'\"."
            ) from None
        self._database = connect()
        self._database.execute("SET enable_external_access = false; SET threads = 1")
        timed = options.time and self._names(options.time_columns[0].rpartition(".")[2])
        self.clock = clock_for(options, notation) if timed else None
        if options.time_zone:
            self._database.execute(f"SET TimeZone = {literal(_zone_name(options.time_zone))}")

    @property
    def volatile(self) -> bool:
        """Whether the same rows can give another answer later, as with `now()`."""
        return bool(_VOLATILE.search(self.text))

    def needs(self, name: str) -> bool:
        """Whether the condition may refer to a column. Others need not be read."""
        return self._names(name) or bool(self.clock and name in self.clock.columns)

    def _names(self, name: str) -> bool:
        text = self.text.casefold()
        spelled = re.escape(identifier(name.casefold())[1:-1])
        return bool(re.search(rf"(?<!\w){spelled}(?!\w)|\bcolumns\s*\(|#\d", text))

    def names(self) -> set[str] | None:
        """The columns that it refers to, in lower case. None if more than those decides it."""
        query = literal(f"SELECT ({self.text.rstrip().rstrip(';')}\n)")
        [(tree,)] = self._database.execute(f"SELECT json_serialize_sql({query})").fetchall()
        nodes: list[dict[str, Any]] = []
        json.loads(tree, object_hook=nodes.append)
        if (
            nodes[-1]["error"]
            or self.volatile
            or any(node.get("class") in _UNNAMED for node in nodes)
        ):
            return None
        return {node["column_names"][0].casefold() for node in nodes if "column_names" in node}

    def holds_for(
        self, keys: Sequence[Mapping[str, str | None]], types: Mapping[str, str]
    ) -> set[int]:
        """Which of some rows of partition keys it keeps, in one query.

        Raises:
            InputError: if the condition fails on them.
        """
        # Arrow's own constructors would import pandas, which takes longer than the whole filter.
        schema = pa.schema((key, pa.type_for_alias(type_)) for key, type_ in types.items())
        lines = "\n".join(json.dumps(row) for row in keys).encode()
        texts = pa.schema((key, pa.string()) for key in types)
        options = pyarrow.json.ParseOptions(explicit_schema=texts)
        table = pyarrow.json.read_json(pa.BufferReader(lines), parse_options=options)
        return set(self.rows_of(table.cast(schema), "the partition keys").tolist())

    def rows(
        self, batches: Iterable[pa.RecordBatch], columns: Sequence[str], label: str
    ) -> Iterator[tuple[int, Ints]]:
        """For each batch of the needed columns, its length and the places of the rows to keep."""
        needed = [name for name in columns if self.needs(name)]
        times = Counter(name.casefold() for name in needed)
        if alike := [name for name in needed if times[name.casefold()] > 1]:
            raise InputError(
                f"--where cannot tell the columns {first_few(map(repr, alike))} of {label} apart, "
                "since SQL ignores case. Rename one of them."
            )
        for batch in batches:
            arrays = [self._prepared(name, batch.column(name)) for name in needed]
            table = pa.table([*arrays, to_arrow(np.arange(batch.num_rows))], [*needed, ROW_NUMBER])
            try:
                places = self._kept(self._timed(table, label))
            except duckdb.Error as why:
                raise self._refused(why, columns, label) from None
            yield batch.num_rows, np.sort(np.asarray(places, np.int64))

    def rows_of(self, table: pa.Table, label: str) -> Ints:
        """The places of a table's rows for which the condition holds."""
        names = table.column_names
        needed = table.select([place for place, name in enumerate(names) if self.needs(name)])
        batches = needed.to_batches(BATCH_ROWS) if needed.num_columns else [blank(len(table))]
        kept, start = [], 0
        for count, places in self.rows(batches, names, label):
            kept.append(start + places)
            start += count
        return np.concatenate(kept)

    def _kept(self, table: pa.Table) -> Any:
        kept = self._database.from_arrow(table.to_reader()).filter(self._condition)
        return kept.project(ROW_NUMBER).fetchnumpy()[ROW_NUMBER]

    def _timed(self, table: pa.Table, label: str) -> pa.Table:
        """The table with its times as times, unless the condition takes them for what is written.

        Of a time in several columns, the first becomes a date if it is text.
        """
        if not (clock := self.clock) or (first := column_at(table, clock.columns[0])) is None:
            return table
        whole, name = len(clock.columns) == 1, clock.columns[0]
        local = clock.parser.zone and whole and pa.types.is_timestamp(first.type)
        if not (is_text(first.type) or local or (whole and is_number(first.type))):
            return table
        type_ = pa.timestamp("us", "UTC") if whole else pa.timestamp("us")
        if not self._takes_times(table.slice(0, 1), name, type_):
            return table
        parts = [column_at(table, part) for part in clock.columns]
        if any(part is None for part in parts):
            raise InputError(f"{label} lacks a column that --time names. Check --time.")
        parser = clock.parser if whole else replace(clock.parser, zone=None)
        times = replace(clock, parser=parser, label=label)(pa.table(parts, clock.columns))
        column = to_arrow(times if whole else times - times % PER_DAY).view(type_)
        absent = to_arrow(times == NO_TIME)
        return _with_column(table, name, pc.if_else(absent, pa.nulls(len(table), type_), column))

    def _takes_times(self, row: pa.Table, name: str, type_: pa.DataType) -> bool:
        """It does not in `t > 1700000000`, `t LIKE '2026%'` or `t <> 'soon'`."""
        try:
            self._kept(_with_column(row, name, to_arrow(np.zeros(len(row), np.int64)).view(type_)))
        except duckdb.BinderException:
            return False
        except duckdb.Error:  # to order times by their text would be wrong, so that is refused
            return bool(_ORDERS.search(self.text))
        return True

    def _prepared(self, name: str, column: pa.Array) -> pa.Array:
        """A column in a type that DuckDB has, with null for each --missing-value but in a key."""
        missing = [*self._nan, *(() if name in self._keys else self._missing)]
        column = takeable(decoded(column))
        type_ = column.type
        if name in self._keys and is_text(type_):
            return pc.utf8_trim_whitespace(column)
        if pa.types.is_float16(type_) or pa.types.is_decimal256(type_):
            column = pc.if_else(column.is_valid(), to_float64(column), None)
        if missing and is_number(type_):
            stored = f"float{type_.bit_width}" if pa.types.is_floating(type_) else "float64"
            marks = to_arrow(np.array([as_stored(value, stored) for value in missing]))
            absent = pc.is_in(to_float64(column), marks)
            column = pc.if_else(absent, pa.nulls(len(column), column.type), column)
        return column

    def _refused(self, why: duckdb.Error, columns: Sequence[str], label: str) -> InputError:
        if lost := re.search(r'Referenced column "?(.*?)"? (was )?not found', str(why)):
            hint = (
                suggestion(lost[1], columns) or f" Its columns are {first_few(map(repr, columns))}."
            )
            return InputError(
                f"{label} has no column {lost[1]!r}, which --where names.{hint} "
                "In SQL, text takes single quotes, and a name may take double ones."
            )
        return InputError(f"--where {self.text!r} fails on {label}: {said(why)}. Mend it.")


def _with_column(table: pa.Table, name: str, column: pa.Array) -> pa.Table:
    """A table with other values for a column, or for the field that a dotted name reaches."""
    if name in table.column_names:
        return table.set_column(table.column_names.index(name), name, column)
    struct = next(key for key in table.column_names if name.startswith(f"{key}."))
    whole = table[struct].combine_chunks()
    fields = pa.table(whole.flatten(), [field.name for field in whole.type])
    fields = _with_column(fields, name[len(struct) + 1 :], column)
    arrays = [field.combine_chunks() for field in fields.columns]
    changed = pa.StructArray.from_arrays(arrays, fields.column_names, mask=whole.is_null())
    return _with_column(table, struct, changed)


def _zone_name(zone: str) -> str:
    """A zone as DuckDB names it. Those of whole hours have names, which count westwards."""
    if zone[0] not in "+-":
        return zone
    return f"Etc/GMT{-int(zone[:3]):+d}" if zone.endswith(":00") else f"GMT{zone}"
