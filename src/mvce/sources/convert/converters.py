"""Which converter a file gets. Each imports its library, and only when it is used."""

import shutil
from importlib import import_module
from typing import Any

from mvce.base.errors import InputError
from mvce.sources.convert import compression
from mvce.sources.convert.job import Conversion
from mvce.sources.discovery import formats

_CONVERTERS = {
    formats.ARROW: ("arrow_file", "convert"),
    formats.ORC: ("arrow_file", "convert_orc"),
    formats.NUMPY: ("numpy_file", "convert"),
    formats.DUCKDB: ("duckdb_file", "convert"),
    formats.JSON_LINES: ("json_file", "convert"),
}


def convert_file(
    job: Conversion, unpacked: bool = False, in_archive: bool = False
) -> dict[str, Any]:
    """Write a file of any format as Parquet, and return how it was read, if it is text."""
    with job.path.open("rb") as file:
        head = file.read(formats.HEAD)
    if (way := compression.opener(head)) and not unpacked:
        with job.scratch("unpacked") as path:
            compression.unpack(way, job.path, path, job.label)
            return convert_file(job._replace(path=path), True, in_archive)
    kind = formats.format_of(job.label, head) if head else formats.TEXT
    if way:
        raise InputError(f"{job.label} is compressed twice. Unpack it.")
    if kind == formats.TEXT:
        from mvce.sources.text import convert

        return convert(job.path, job.target, job.options, job.label, job.labels)
    if kind == formats.ZIP:
        from mvce.sources.convert import archive, workbook

        if archive.is_workbook(job):
            return workbook.convert(job)
        if in_archive:
            raise InputError(f"{job.label} is an archive within an archive. Unpack it.")
        return archive.convert(job, lambda member: convert_file(member, in_archive=True))
    if kind == formats.PARQUET:
        shutil.copyfile(job.path, job.target)
    else:
        module, function = _CONVERTERS[kind]
        getattr(import_module(f"{__package__}.{module}"), function)(job)
    return {}
