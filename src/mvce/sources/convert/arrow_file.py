"""Arrow and ORC files, written as Parquet."""

from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import pyarrow as pa

from mvce.base.errors import InputError
from mvce.base.io.arrow import decoded
from mvce.base.io.parquet_writer import GROUP_BYTES, write_batches
from mvce.scan.dataset import tile_rows
from mvce.sources.convert.job import Conversion
from mvce.sources.schema.choice import refuse_wide
from mvce.sources.schema.layout import count_numbers

_FAR = "times outside the years 1677 to 2262"  # Arrow reads ORC's times as nanoseconds


def convert(job: Conversion) -> None:
    """Write an Arrow file or stream."""
    with job.blamed(pa.ArrowException), job.path.open("rb") as file:
        is_file = file.read(6) == b"ARROW1"
        file.seek(0)
        reader = pa.ipc.open_file(file) if is_file else pa.ipc.open_stream(file)
        batches = _file_batches(job, file, reader) if is_file else map(_plain, reader)
        _write(job, reader.schema, batches)
        if not is_file:
            job.require_end(file, "Arrow stream")


def convert_orc(job: Conversion) -> None:
    """Write an ORC file. Unlike `pyarrow.orc`, a scanner reads less than a stripe at a time."""
    from pyarrow import dataset

    with job.blamed(pa.ArrowException), job.path.open("rb") as file:
        part = dataset.OrcFileFormat().make_fragment(file)
        schema = part.physical_schema
        try:
            _write(job, schema, _orc_batches(part, schema.names))
        except pa.ArrowInvalid as why:
            if not _is_far(why):
                raise
            _write_without_far_times(job, part)


def _orc_batches(part: Any, names: list[str]) -> Iterator[pa.RecordBatch]:
    from pyarrow import dataset

    columns = None if names == part.physical_schema.names else {n: dataset.field(n) for n in names}
    size = tile_rows(len(names))
    batches = part.to_batches(
        columns=columns, batch_size=size, batch_readahead=0, use_threads=False
    )
    return map(_plain, batches)


def _is_far(why: Exception) -> bool:
    return "out of range for nanosecond" in str(why)


def _write_without_far_times(job: Conversion, part: Any) -> None:
    """Each such column is left empty, under a name that says why, so that nothing relies on it."""
    schema, far = part.physical_schema, []
    for name in (field.name for field in schema if "timestamp" in str(field.type)):
        try:
            for _ in _orc_batches(part, [name]):
                pass
        except pa.ArrowInvalid as why:
            if not _is_far(why):
                raise
            far.append(name)
    if used := [name for name in far if name in (*job.labels.flags, *(job.options.columns or ()))]:
        raise InputError(
            f"The column {used[0]!r} of {job.label} has {_FAR}, which mvce does not read from "
            "ORC. Use another column, or write the file as Parquet."
        )
    kept = [name for name in schema.names if name not in far]
    empty = [pa.field(f"{name} ({_FAR})", pa.null()) for name in far]
    schema = pa.schema([*map(schema.field, kept), *empty])
    batches = (
        pa.RecordBatch.from_arrays([*b.columns, *[pa.nulls(len(b))] * len(far)], schema.names)
        for b in _orc_batches(part, kept)
    )
    _write(job, schema, batches)


def _write(job: Conversion, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    refuse_wide(count_numbers(schema), job.options, job.label)
    nothing = [pa.nulls(0, type_) for type_ in schema.types]
    schema = _plain(pa.RecordBatch.from_arrays(nothing, schema=schema)).schema
    write_batches(job.target, schema, batches)


def _file_batches(
    job: Conversion, file: BinaryIO, reader: pa.ipc.RecordBatchFileReader
) -> Iterator[pa.RecordBatch]:
    count = reader.num_record_batches
    large = job.path.stat().st_size > GROUP_BYTES * count
    for index in range(count):
        if large:
            yield from _in_slices(job, file, index, reader.schema)
        else:
            yield _plain(reader.get_batch(index))


def _in_slices(
    job: Conversion, file: BinaryIO, index: int, schema: pa.Schema
) -> Iterator[pa.RecordBatch]:
    """A batch can only be read whole or by columns. So each column goes to disk, in slices."""
    step, starts = tile_rows(len(schema)), []
    with job.scratch("columns") as path, path.open("w+b") as spool:
        for j in range(len(schema)):
            only = pa.ipc.IpcReadOptions(included_fields=[j], use_threads=False)
            column = _plain(pa.ipc.open_file(file, options=only).get_batch(index))
            starts.append((spool.tell(), column.schema))
            slices = range(0, column.num_rows, step)
            for at in slices:
                spool.write(column.slice(at, step).serialize())
            del column
            pa.default_memory_pool().release_unused()
        for _ in slices:
            columns = []
            for j, (start, one) in enumerate(starts):
                spool.seek(start)
                columns.append(pa.ipc.read_record_batch(pa.ipc.read_message(spool), one).column(0))
                starts[j] = spool.tell(), one
            yield pa.RecordBatch.from_arrays(columns, schema.names, None, schema.metadata)


def _plain(batch: pa.RecordBatch) -> pa.RecordBatch:
    batch.validate(full=True)  # nothing else stands between damaged offsets and a crash
    columns = [
        decoded(column) if _storable(column.type) else pa.nulls(len(column), pa.string())
        for column in batch.columns
    ]
    return pa.RecordBatch.from_arrays(columns, batch.schema.names, None, batch.schema.metadata)


def _storable(type_: pa.DataType) -> bool:
    """Whether Parquet has a type. What it lacks could not be a coordinate either."""
    if pa.types.is_union(type_) or pa.types.is_interval(type_) or type_ == pa.struct([]):
        return False
    return all(_storable(type_.field(j).type) for j in range(type_.num_fields))
