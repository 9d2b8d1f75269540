"""Rows that were held, and their file, which is written once. It is part of the truth."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mvce.base.arrays import Floats, Ints
from mvce.base.errors import InputError
from mvce.base.io.arrow import concatenated, to_arrow, to_numpy
from mvce.base.io.row_files import beside, table_writer
from mvce.base.keys import Key
from mvce.base.options import Options
from mvce.monitor.guard.timeline import UNTIMED
from mvce.sources.transforms.labels import keys_in

FILE, FORMAT = "held.parquet", 2
FACTS = ("version", "file", "row", "distance", "off_flat", "columns", "shares")
_LABEL, _VALUE = "label:", "value:"  # before the data's own names, which may be any


@dataclass(frozen=True, eq=False)
class HeldRows:
    """Some rows, with their labels and values, by which they are known again in any file."""

    facts: (
        pa.Table
    )  # those of a check, the `version` that first held the row, its `incident` and `time`
    named: pa.Table | None  # the values of --by, --time and --id
    values: Floats
    coordinates: list[str]
    by: list[str]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, places: Ints) -> "HeldRows":
        some = to_arrow(places)
        named = None if self.named is None else self.named.take(some)
        return replace(self, facts=self.facts.take(some), named=named, values=self.values[places])

    @staticmethod
    def join(parts: Sequence["HeldRows"]) -> "HeldRows":
        """One or more sets of rows with the same columns, end to end."""
        named = [part.named for part in parts if part.named is not None]
        shared = [
            n for t in named[:1] for n in t.column_names if all(n in u.column_names for u in named)
        ]
        return replace(
            parts[0],
            facts=concatenated([part.facts for part in parts]),
            named=concatenated([t.select(shared) for t in named]) if named else None,
            values=np.concatenate([part.values for part in parts]),
        )

    @property
    def versions(self) -> Ints:
        return to_numpy(self.facts["version"].combine_chunks()).astype(np.int64)

    @cached_property
    def incidents(self) -> Ints:
        """Each row's case. Format 1 has none."""
        return to_numpy(self.facts["incident"].combine_chunks()).astype(np.int64)

    @property
    def times(self) -> Ints:
        return to_numpy(self.facts["time"].combine_chunks().fill_null(UNTIMED)).astype(np.int64)

    @property
    def places(self) -> list[tuple[str | None, int]]:
        """Each row's file, and its number there, when it was first held."""
        return list(zip(*(self.facts[name].to_pylist() for name in ("file", "row")), strict=True))

    def in_order(self, columns: Sequence[str]) -> "HeldRows":
        values = self.values[:, [self.coordinates.index(column) for column in columns]]
        return replace(self, values=np.ascontiguousarray(values), coordinates=list(columns))

    @cached_property
    def groups(self) -> tuple[list[Key], Ints]:
        """The keys, and each row's place among them."""
        if self.named is None or not self.by:
            return [()], np.zeros(len(self), np.int64)
        return keys_in(self.named.select(self.by))

    def to_bytes(self) -> bytes:
        columns = {name: self.facts[name] for name in self.facts.column_names}
        if self.named is not None:
            columns |= {_LABEL + name: self.named[name] for name in self.named.column_names}
        columns |= zip((_VALUE + name for name in self.coordinates), self._columns(), strict=True)
        note = {"mvce": json.dumps({"format": FORMAT, "by": self.by})}
        table = pa.Table.from_arrays(list(columns.values()), list(columns), metadata=note)
        pq.write_table(table, file := BytesIO())
        return file.getvalue()

    @staticmethod
    def from_bytes(content: bytes, where: str) -> "HeldRows":
        """The rows in a file that has passed its checksum, which `where` names in an error."""
        table = pq.ParquetFile(BytesIO(content)).read(use_threads=False)
        note = json.loads(table.schema.metadata[b"mvce"])
        if note["format"] > FORMAT:
            raise InputError(
                f"The held rows of {where} have format {note['format']}, and this mvce reads up "
                f"to {FORMAT}. Upgrade mvce."
            )

        def part(prefix: str) -> pa.Table:
            names = [name for name in table.column_names if name.startswith(prefix)]
            return table.select(names).rename_columns([n.removeprefix(prefix) for n in names])

        named, values = part(_LABEL), part(_VALUE)
        return HeldRows(
            table.select([*FACTS, *["incident", "time"] * (note["format"] > 1)]),
            named if named.num_columns else None,
            np.column_stack([to_numpy(column.combine_chunks()) for column in values.columns]),
            values.column_names,
            note["by"],
        )

    def _columns(self) -> list[pa.Array]:
        return list(map(to_arrow, np.ascontiguousarray(self.values.T)))


def _with_nulls(values: Floats) -> pa.Array:
    missing = np.isnan(values)
    return pa.array(values, mask=missing) if missing.any() else to_arrow(values)


class HeldWriter:
    """Writes held rows to a user's file, which appears whole when this context ends well.

    Rows that were held under other options get today's columns, with nulls for any that they lack.
    """

    def __init__(
        self, target: Path, options: Options, columns: Sequence[str], last: str = "version"
    ) -> None:
        self.rows, self._last, self._columns = 0, last, list(columns)
        self._labels = [name for name in options.labels if name not in columns]
        self._file = table_writer(target, options.memory)
        self._types: dict[str, pa.DataType] = {}  # of the labels, as the first rows have them

    def __enter__(self) -> Self:
        self._write = self._file.__enter__()
        return self

    def __exit__(self, *fault: Any) -> None:
        if not (self.rows or fault[0]):
            text, number, whole = pa.string(), pa.float64(), pa.int64()
            types = whole, text, whole, number, pa.bool_(), pa.list_(text), pa.list_(number)
            facts = [pa.nulls(0, kind) for kind in types]
            self._add(pa.Table.from_arrays(facts, [self._last, *FACTS[1:]]), {}, {})
        self._file.__exit__(*fault)

    def add(self, rows: HeldRows) -> None:
        if len(rows):
            named = (
                {}
                if rows.named is None
                else dict(zip(rows.named.column_names, rows.named.columns, strict=True))
            )
            values = map(_with_nulls, np.ascontiguousarray(rows.values.T))
            self._add(rows.facts, named, dict(zip(rows.coordinates, values, strict=True)))
            self.rows += len(rows)

    def _add(self, facts: pa.Table, named: dict[str, Any], values: dict[str, Any]) -> None:
        theirs = {}
        for name in self._labels:
            column = named.get(name, pa.nulls(len(facts), pa.string()))
            kind = self._types.setdefault(name, column.type)
            try:
                theirs[name] = column.cast(kind, safe=False)
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
                theirs[name] = pa.nulls(len(facts), kind)
        theirs |= {c: values.get(c, pa.nulls(len(facts), pa.float64())) for c in self._columns}
        ours = {name: facts[name] for name in (self._last, *FACTS[1:])}
        table = beside(ours, pa.Table.from_arrays(list(theirs.values()), list(theirs)))
        self._write(table.select([*range(1, table.num_columns), 0]))
