"""Rows as a file for the user: Parquet, or CSV if its name says so."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mvce.arrays import Ints
from mvce.errors import InputError
from mvce.sources.arrow import to_arrow
from mvce.views.output import check_target, writing

_SUFFIXES = (".parquet", ".pq", ".csv")
# What a spreadsheet would run. A sign alone, or before a word, is a factor's level or a number.
_FORMULA = r"^([=@\t\r]|[+-].*[(|!=])"


def table_target(path: str | os.PathLike[str], inputs: Sequence[str]) -> Path:
    """Where to write rows, checked before the work."""
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"Cannot write rows to {path}. End its name in .parquet or .csv.")
    return check_target(path, suffix[1:], inputs)


def sources_in(data: object) -> list[str]:
    """The paths and URLs in what a user passed as data."""
    items = data if isinstance(data, list | tuple) else [data]
    return [str(item) for item in items if isinstance(item, str | os.PathLike)]


def texts(choices: Sequence[str], which: Ints) -> pa.Array:
    """Some of a few strings. `pa.array` is slower, and would load pandas to look at its input."""
    encoded = [choice.encode(errors="backslashreplace") for choice in choices]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))
    return pa.StringArray.from_buffers(len(choices), *buffers).take(to_arrow(which))


def places(located: Sequence[tuple[str | None, int]]) -> dict[str, pa.Array]:
    """The columns `file` and `row`. Data in memory has no file."""
    files: dict[str, int] = {}
    which = [files.setdefault(file, len(files)) for file, _ in located if file is not None]
    file = texts(list(files), np.array(which)) if files else pa.nulls(len(located), pa.string())
    return {"file": file, "row": to_arrow(np.array([row for _, row in located], np.int64))}


def beside(ours: dict[str, pa.Array], theirs: pa.Table) -> pa.Table:
    """Our columns, then the data's. One of theirs whose name is taken gains an underscore."""
    names = list(ours)
    for name in theirs.column_names:
        if name in names:
            while name in names or name in theirs.column_names:
                name += "_"
        names.append(name)
    return pa.Table.from_arrays([*ours.values(), *theirs.columns], names)


@contextmanager
def table_writer(target: Path, memory: int) -> Iterator[Callable[[pa.Table], None]]:
    """A function for one or more tables of one schema. The file appears whole or not at all."""
    with writing(target) as file:
        if target.suffix.lower() == ".csv":
            yield _CsvWriter(file).write
        else:
            with closing(_ParquetWriter(file, memory // 32)) as writer:
                yield writer.write


class _ParquetWriter:
    """Row groups grow with the file, up to `most` bytes, as their headers all stay in memory."""

    def __init__(self, file: BinaryIO, most: int) -> None:
        self._file, self._most = file, most
        self._writer: pq.ParquetWriter | None = None
        self._tables: list[pa.Table] = []
        self._held = self._written = 0

    def write(self, table: pa.Table) -> None:
        if self._writer is None:
            # A dictionary pays for text alone, and trying one on every number triples the time.
            text = [field.name for field in table.schema if field.type == pa.string()]
            self._writer = pq.ParquetWriter(self._file, table.schema, use_dictionary=text)
        self._tables.append(table)
        self._held += table.get_total_buffer_size()
        if self._held > min(self._written // 8, self._most):
            self._flush(self._writer)

    def close(self) -> None:
        if self._writer is not None:
            with self._writer as writer:
                self._flush(writer)

    def _flush(self, writer: pq.ParquetWriter) -> None:
        tables, self._tables = self._tables, []
        if any(map(len, tables)):
            writer.write_table(pa.concat_tables(tables))
        self._held, self._written = 0, self._written + self._held


class _CsvWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._header = file, True

    def write(self, table: pa.Table) -> None:
        import pyarrow.csv

        names = _inert(pa.array(table.column_names)).to_pylist()
        try:
            cells = pa.Table.from_arrays(list(map(_cells, table.columns)), names)
            settings = pyarrow.csv.WriteOptions(include_header=self._header)
            pyarrow.csv.write_csv(cells, self._file, settings)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError) as why:
            raise InputError(
                f"These rows hold values that CSV cannot ({why}). End --out in .parquet."
            ) from None
        self._header = False


def _cells(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column as CSV holds it: a list's items are joined by semicolons."""
    import pyarrow.compute as pc

    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_nested(column.type):
        column = pc.binary_join(column.cast(pa.list_(pa.string())), ";")
    text = column.type in (pa.string(), pa.large_string(), pa.string_view())
    return _inert(column.cast(pa.large_string())) if text else column


def _inert(text: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    return pc.replace_substring_regex(text, _FORMULA, r"'\1", max_replacements=1)
