"""Rows as a file for the user: Parquet, or CSV if its name says so."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Ints
from mvce.base.errors import InputError
from mvce.base.io.arrow import decoded, text_array, to_arrow
from mvce.base.io.parquet_writer import ParquetRows
from mvce.base.io.user_files import writing

# What a spreadsheet would run. A sign alone, or before a word, is a factor's level or a number.
_FORMULA = r"^([=@\t\r]|[+-].*[(|!=])"


def texts(choices: Sequence[str], which: Ints) -> pa.Array:
    """Some of a few strings. `pa.array` is slower, and would load pandas to look at its input."""
    return text_array(choices).cast(pa.string()).take(to_arrow(which))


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
            with closing(ParquetRows(file, 0, memory // 32)) as writer:
                yield writer.write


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

    column = pa.chunked_array([decoded(column.combine_chunks())])
    if pa.types.is_nested(column.type):
        column = pc.binary_join(column.cast(pa.list_(pa.string())), ";")
    text = column.type in (pa.string(), pa.large_string(), pa.string_view())
    return _inert(column.cast(pa.large_string())) if text else column


def _inert(text: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    return pc.replace_substring_regex(text, _FORMULA, r"'\1", max_replacements=1)
