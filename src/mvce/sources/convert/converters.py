"""Text, Arrow, NumPy and DuckDB files, written once as Parquet so that there is one hot path."""

import gzip
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy

from mvce.errors import MvceError
from mvce.io.arrow import decoded
from mvce.io.parquet_writer import write_batches
from mvce.options import Options
from mvce.scan.dataset import tile_rows
from mvce.sources.discovery import formats
from mvce.sources.manifest import REVISION, SourceFile, digest
from mvce.sources.memory.arrays import require_matrix
from mvce.sources.memory.frames import from_numpy
from mvce.sources.parquet.reader import damaged, joined
from mvce.sources.staging import Staging
from mvce.sources.storage import changed, is_remote, storage_for

Converter = Callable[[Path, Path, Options, str], dict[str, Any]]


def converted(file: SourceFile, kind: str, options: Options, staging: Staging) -> SourceFile:
    """The file with its Parquet copy, which is made unless the same content was staged before."""
    # How strictly a column of text is read depends on whether it is a coordinate.
    settings = options.changed("ingest") if kind == formats.TEXT else options.table
    name = digest(file.fingerprint or file.path, REVISION, settings)
    target = staging.path(f"{name}.parquet")
    if not target.is_file() or (guessed := staging.note(name)) is None:
        with staging.writing(target) as draft, _local(file, draft) as path:
            guessed = _CONVERTERS[kind](path, draft, options, file.path)
        staging.keep_note(name, guessed)
    content = name if staging.persistent else ""
    return replace(file, parquet=str(target), whole=str(target), content=content, guessed=guessed)


@contextmanager
def _local(file: SourceFile, draft: Path) -> Iterator[Path]:
    """The file on this disk, as it was listed from first to last."""
    storage = storage_for(file.path)
    if is_remote(file.path):
        copy = draft.with_stem(f"{draft.stem}-source")
        try:
            with storage.open(file.path, file.stamp, file.tag) as source, copy.open("wb") as out:
                shutil.copyfileobj(source, out, 2**23)
            with storage.open(file.path, file.stamp, file.tag):
                pass  # it is still the object that was listed
            yield copy
        finally:
            copy.unlink(missing_ok=True)
        return
    try:
        yield Path(file.path)
    finally:
        # By name, since the converter opens it by name and it may have been replaced.
        if not (entry := storage.entry(file.path)) or entry.stamp != file.stamp:
            raise changed(file.path)


@contextmanager
def _opened(path: Path, label: str) -> Iterator[Any]:
    """A binary file, gzipped or not. Whatever its reader chokes on is the file's fault."""
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
    except MvceError:
        raise
    except (OSError, ValueError, EOFError, SyntaxError, TokenError, pa.ArrowException) as why:
        if getattr(why, "errno", None):
            raise
        raise damaged(label, why) from None


def _require_end(file: BinaryIO, what: str, label: str) -> None:
    """Readers stop at the end of the first part, and would lose the rest without a word."""
    if file.read(1):
        raise joined(label, what)


def _text(path: Path, target: Path, options: Options, label: str) -> dict[str, Any]:
    from mvce.sources.text import convert

    return dict(convert(path, target, options, label))


def _arrow(path: Path, target: Path, options: Options, label: str) -> dict[str, Any]:
    def plain(batch: pa.RecordBatch) -> pa.RecordBatch:
        batch.validate(full=True)  # nothing else stands between damaged offsets and a crash
        columns = [
            decoded(column) if _storable(column.type) else pa.nulls(len(column), pa.string())
            for column in batch.columns
        ]
        return pa.RecordBatch.from_arrays(columns, batch.schema.names, None, batch.schema.metadata)

    with _opened(path, label) as file:
        is_file = file.read(6) == b"ARROW1"
        file.seek(0)
        reader = pa.ipc.open_file(file) if is_file else pa.ipc.open_stream(file)
        batches = map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader
        nothing = [pa.nulls(0, type_) for type_ in reader.schema.types]
        schema = plain(pa.RecordBatch.from_arrays(nothing, schema=reader.schema)).schema
        write_batches(target, schema, map(plain, batches))
        if not is_file:
            _require_end(file, "Arrow stream", label)
    return {}


def _storable(type_: pa.DataType) -> bool:
    """Whether Parquet has a type. What it lacks could not be a coordinate either."""
    if pa.types.is_union(type_) or pa.types.is_interval(type_) or type_ == pa.struct([]):
        return False
    return all(_storable(type_.field(j).type) for j in range(type_.num_fields))


def _numpy(path: Path, target: Path, options: Options, label: str) -> dict[str, Any]:
    with _opened(path, label) as file:
        first = npy.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, by_column, dtype = header(file)
        if dtype.hasobject or not dtype.names or len(shape) != 1:
            require_matrix(shape, dtype, label)
        start = file.tell()
        tables = map(from_numpy, _npy_pieces(file, shape, by_column, dtype))
        schema = from_numpy(
            np.zeros((1,) if dtype.names else (1, *(shape[1:] or [1])), dtype)
        ).schema
        write_batches(target, schema, (batch for table in tables for batch in table.to_batches()))
        file.seek(start + prod(shape) * dtype.itemsize)
        _require_end(file, "array", label)
    return {}


def _npy_pieces(
    file: BinaryIO, shape: tuple[int, ...], by_column: bool, dtype: np.dtype[Any]
) -> Iterator[np.ndarray]:
    """Some rows at a time. The file is not mapped, since mapped pages count as memory."""
    rows, dims = shape[0], (*shape, 1)[1]
    start, step = file.tell(), 4 * tile_rows(dims)

    def values(at: int, count: int) -> np.ndarray:
        file.seek(start + at * dtype.itemsize)
        if len(data := file.read(count * dtype.itemsize)) < count * dtype.itemsize:
            raise EOFError(f"it ends before the {rows:,} rows that its header lists")
        return np.frombuffer(data, dtype)

    for at in range(0, rows, step):
        count = min(step, rows - at)
        if dtype.names:
            yield values(at, count)
        elif by_column:
            yield np.stack([values(j * rows + at, count) for j in range(dims)]).T
        else:
            yield values(at * dims, count * dims).reshape(count, dims)


def _duckdb(path: Path, target: Path, options: Options, label: str) -> dict[str, Any]:
    from mvce.sources.convert.duckdb_file import convert

    convert(path, target, options, label)
    return {}


_CONVERTERS: dict[str, Converter] = {
    formats.TEXT: _text,
    formats.ARROW: _arrow,
    formats.NUMPY: _numpy,
    formats.DUCKDB: _duckdb,
}
