"""The data files in a zip archive, end to end as one Parquet file."""

import lzma
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mvce.base.errors import InputError
from mvce.base.io.parquet_writer import write_batches
from mvce.scan.dataset import tile_rows
from mvce.sources.convert.compression import require_expansion
from mvce.sources.convert.job import Conversion
from mvce.sources.discovery import formats
from mvce.sources.notation import settle_notation
from mvce.sources.storage import Entry

# An encrypted member is a RuntimeError, and so is a method of compression that Python lacks.
_FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, RuntimeError, pa.ArrowException)
_LAKE = re.compile(r"(^|/)(_delta_log|\.hoodie|_spark_metadata|[^/]+=[^/]*)/|\.metadata\.json$")
_HIDDEN = re.compile(r"(^|/)[._]")


def is_workbook(job: Conversion) -> bool:
    """Whether a zip file is Excel's. Either way, it must keep to the limit on expansion."""
    with job.blamed(*_FAULTS), zipfile.ZipFile(job.path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())  # no read passes these
        require_expansion(job.path.stat().st_size, unpacked, job.label)
        return "xl/workbook.xml" in archive.namelist()


def convert(
    job: Conversion, convert_member: Callable[[Conversion], dict[str, Any]]
) -> dict[str, Any]:
    """Write the member that --table names, or else all those that are data."""
    with ExitStack() as stack:
        stack.enter_context(job.blamed(*_FAULTS))
        archive = stack.enter_context(zipfile.ZipFile(job.path))
        source = stack.enter_context(job.scratch("member"))
        members, ignored = _members(job, archive)
        names = {f"{job.label}/{name}": name for name in members}
        copies = {label: stack.enter_context(job.scratch(str(n))) for n, label in enumerate(names)}
        guessed: dict[str, dict[str, Any]] = {}

        def read(label: str, decimal: str | None) -> None:
            with archive.open(names[label]) as member, source.open("wb") as out:
                shutil.copyfileobj(member, out)
            unsure = len(names) > 1 and formats.judge(Entry(label), peek=False) == formats.UNSURE
            if unsure and formats.is_prose(Entry(str(source), source.stat().st_size)):
                ignored.append(names[label])
                del copies[label]
                return
            table = None if job.options.table in archive.namelist() else job.options.table
            options = replace(job.options, decimal=decimal, table=table)
            guessed[label] = convert_member(
                Conversion(source, copies[label], options, label, job.labels)
            )

        for label in names:
            read(label, job.options.decimal)
        if len(copies) > 1:  # one alone is left to the files beside the archive
            settle_notation(guessed, read, {})
        _concatenate(job, copies)
    guesses = next(filter(None, guessed.values()), {})
    notes = [f"{names[at]}: {note}" for at, g in guessed.items() for note in g.get("notes", ())]
    notes += [f"The archive's {name} is not read." for name in ignored[:3]]
    return guesses | {"notes": notes[:10]} if notes else guesses


def _members(job: Conversion, archive: zipfile.ZipFile) -> tuple[list[str], list[str]]:
    """The names to read and those to pass over, chosen as in a folder."""
    files = sorted({m.filename for m in archive.infolist() if m.file_size})
    if job.options.table in files:
        return [job.options.table], []
    if odd := next(filter(_LAKE.search, files), None):
        raise InputError(f"{job.label} holds partitions or a table's log ({odd}). Unpack it.")
    ranks = {n: formats.judge(Entry(n), peek=False) for n in files if not _HIDDEN.search(n)}
    least = min(formats.least_sure(ranks, ranks.values()), formats.EXPORT)
    data = [name for name, rank in ranks.items() if rank <= least]
    if not data:
        raise InputError(f"{job.label} holds no data files. To read a member, give its --table.")
    if any(name.endswith(".npy") for name in data):  # an .npz, whose arrays are unlike things
        arrays = {name.removesuffix(".npy"): name for name in data}
        data = [arrays[job.chosen(arrays, "array")]]
    return data, [name for name in ranks if name not in data]


def _concatenate(job: Conversion, copies: Mapping[str, Path]) -> None:
    """Columns are matched by name. All members must have the same ones, of like kinds."""
    schemas = {}
    for label, path in copies.items():
        with job._replace(label=label).blamed(pa.ArrowException), pq.ParquetFile(path) as file:
            if file.metadata.num_rows:
                schemas[label] = file.schema_arrow
    if not schemas:
        raise InputError(f"{job.label} has no rows. Check the source.")
    first, schema = next(iter(schemas.items()))
    for label, other in schemas.items():
        try:
            if set(other.names) != set(schema.names):
                raise ValueError
            both = [schema, other]
            # One member may have the key 7, and another 1A.
            keys = [n for n in schema.names if n in job.labels.flags]
            for name in (n for n in keys if any(s.field(n).type == pa.string() for s in both)):
                both = [s.set(s.get_field_index(name), pa.field(name, pa.string())) for s in both]
            schema = pa.unify_schemas(both, promote_options="permissive")
        except (ValueError, pa.ArrowException):
            raise InputError(
                f"{label} and {first} differ in their columns, or in the types of those. "
                "Choose one member with --table, or unpack the archive."
            ) from None

    def batches() -> Iterator[pa.RecordBatch]:
        for label in schemas:
            with pq.ParquetFile(copies[label]) as file:
                for batch in file.iter_batches(tile_rows(len(schema))):
                    yield batch.select(schema.names).cast(schema, safe=False)

    write_batches(job.target, schema, batches())
