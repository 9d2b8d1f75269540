"""The rows that a version keeps out, and their file. It is part of the truth, and no cache."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from io import BytesIO
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mvce.base.arrays import Floats, Ints
from mvce.base.errors import InputError
from mvce.base.io.arrow import concatenated, to_arrow, to_numpy
from mvce.base.io.row_files import beside, texts
from mvce.base.keys import Key
from mvce.sources.transforms.labels import keys_in

FILE, FORMAT = "held.parquet", 1
FACTS = ("version", "file", "row", "distance", "off_flat", "columns", "shares")
_LABEL, _VALUE = "label:", "value:"  # before the data's own names, which may be any


@dataclass(frozen=True, eq=False)
class HeldRows:
    """Some rows, with their labels and values, by which they are known again in any file."""

    facts: pa.Table  # `version` is the one that first held the row; the others are as in a check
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
        return replace(
            parts[0],
            facts=concatenated([part.facts for part in parts]),
            named=concatenated(named) if named else None,
            values=np.concatenate([part.values for part in parts]),
        )

    @property
    def versions(self) -> Ints:
        return to_numpy(self.facts["version"].combine_chunks()).astype(np.int64)

    @cached_property
    def groups(self) -> tuple[list[Key], Ints]:
        """The keys, and each row's place among them."""
        if self.named is None or not self.by:
            return [()], np.zeros(len(self), np.int64)
        return keys_in(self.named.select(self.by))

    @property
    def labels(self) -> list[str]:
        """The label columns of `table`."""
        names = [] if self.named is None else self.named.column_names
        return [name for name in names if name not in self.coordinates]

    @cached_property
    def table(self) -> pa.Table:
        """`version`, the group's `key` as JSON, and then the columns of `check --out`."""
        keys, places = self.groups
        stated = [json.dumps(dict(zip(self.by, key, strict=True))) for key in keys]
        key = texts(stated, places) if self.by else pa.nulls(len(self), pa.string())
        ours = {"version": None, "key": key} | {name: self.facts[name] for name in FACTS}
        theirs = [self.named[name] for name in self.labels] if self.named is not None else []
        names = [*self.labels, *self.coordinates]
        return beside(ours, pa.Table.from_arrays([*theirs, *self._columns()], names))

    def to_bytes(self) -> bytes:
        columns = {name: self.facts[name] for name in FACTS}
        if self.named is not None:
            columns |= {_LABEL + name: self.named[name] for name in self.named.column_names}
        columns |= zip((_VALUE + name for name in self.coordinates), self._columns(), strict=True)
        note = {"mvce": json.dumps({"format": FORMAT, "by": self.by})}
        table = pa.Table.from_arrays(list(columns.values()), list(columns), metadata=note)
        pq.write_table(table, file := BytesIO())
        return file.getvalue()

    @staticmethod
    def read(file: IO[bytes], where: str) -> "HeldRows":
        """The rows in a file that has passed its checksum, which `where` names in an error."""
        table = pq.ParquetFile(file).read(use_threads=False)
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
            table.select(FACTS),
            named if named.num_columns else None,
            np.column_stack([to_numpy(column.combine_chunks()) for column in values.columns]),
            values.column_names,
            note["by"],
        )

    def _columns(self) -> list[pa.Array]:
        return list(map(to_arrow, np.ascontiguousarray(self.values.T)))
