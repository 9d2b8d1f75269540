"""The one writer of Parquet rows. It holds one row group at a time."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

GROUP_BYTES = 2**24  # in a staged copy; fixed, so that its blocks do not depend on the budget
_STAGED = {"compression": "none", "use_dictionary": False, "write_page_checksum": True}


class ParquetRows:
    """Gathers tables of one schema into row groups of `least` to `most` bytes.

    The groups grow with the file, since all their headers stay in memory.
    """

    def __init__(self, sink: Path | BinaryIO, least: int, most: int, **settings: Any) -> None:
        self._sink, self._least, self._most, self._settings = sink, least, most, settings
        self._writer: pq.ParquetWriter | None = None
        self._tables: list[pa.Table] = []
        self._held = self._written = 0

    def write(self, table: pa.Table) -> None:
        if self._writer is None:
            # A dictionary pays for text alone, and trying one on every number triples the time.
            text = [field.name for field in table.schema if field.type == pa.string()]
            settings = {"use_dictionary": text, **self._settings}
            self._writer = pq.ParquetWriter(self._sink, table.schema, **settings)
        size = table.nbytes
        step = max(1, len(table) * self._most // max(size, 1))
        for at in range(0, len(table), step):
            self._tables.append(table.slice(at, step))
            self._held += size * len(self._tables[-1]) // len(table)
            if self._held >= max(self._least, min(self._written // 8, self._most)):
                self._flush(self._writer)

    def close(self) -> None:
        if self._writer is not None:
            with self._writer as writer:
                self._flush(writer)

    def _flush(self, writer: pq.ParquetWriter) -> None:
        tables, self._tables = self._tables, []
        if tables:
            writer.write_table(pa.concat_tables(tables))
        self._held, self._written = 0, self._written + self._held


def write_batches(target: Path, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    """Write a staged copy, which is quick to write and to scan."""
    with closing(ParquetRows(target, GROUP_BYTES * 9 // 10, GROUP_BYTES, **_STAGED)) as rows:
        rows.write(pa.Table.from_batches([], schema))
        for batch in batches:
            rows.write(pa.Table.from_batches([batch], schema))
