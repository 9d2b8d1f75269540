"""Data in, as blocks. Each kind of source imports what it needs, and only when it is used."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.results.points import with_names
from mvce.scan.dataset import Dataset
from mvce.sources.memory.arrays import LABEL, ArrayDataset, as_matrix
from mvce.sources.schema.choice import NO_LABELS, Labels
from mvce.sources.transforms.filter import filtered

if TYPE_CHECKING:
    from mvce.sources.manifest import SourceFile


def open_dataset(
    data: Any,
    options: Options,
    staging: Path | None = None,
    earlier: Sequence["SourceFile"] = (),
    labels: Labels = NO_LABELS,
    notation: Mapping[str, Any] = {},
) -> Dataset:
    """A dataset over an array, a table, or one or more files, folders, globs or URLs.

    Args:
        staging: a folder in which copies of files last. With it, blocks have content keys.
        earlier: the `files` of an earlier dataset. Those that are unchanged are not opened.
        labels: the columns that `Dataset.read_labels` is to read.
        notation: the `source.notation` of an earlier result, to which text files are held.
    """
    if (sources := _sources(data)) == ["-"] and staging is None:
        from mvce.sources.spooled import open_standard_input

        return open_standard_input(options, labels, notation)
    if sources:
        from mvce.sources.ingest import open_files

        return open_files(sources, options, staging, earlier, labels, notation)
    library = _library(data := with_names(data))
    if library == "polars" and hasattr(data, "sink_parquet"):
        from mvce.sources.spooled import open_lazy

        return open_lazy(data, options, labels, notation)
    if not library and options.where is None and not labels.flags:
        return ArrayDataset(as_matrix(data), options)
    if not library and hasattr(data, "toarray"):
        flag = next(iter(labels.flags.values()), "--where")
        raise InputError(f"{flag} cannot read a sparse matrix. Choose its rows first.")
    from mvce.sources.memory.frames import as_table, from_numpy
    from mvce.sources.memory.table_dataset import RawTable

    if library:
        table, index = as_table(data, library, labels.flags)
        raw = RawTable(table, options, labels, index, nan_is_null=library in ("pandas", "numpy"))
    else:
        raw = RawTable(from_numpy(as_matrix(data)), options, labels, nan_is_null=True, label=LABEL)
    return filtered(raw.surveyed(notation), options).coordinates()


def is_bare(data: Any) -> bool:
    """Whether data is an array or a list of rows, and so has no names for its columns."""
    return not _sources(data) and not _library(data)


def _sources(data: Any) -> list[str | os.PathLike[str]]:
    if isinstance(data, str | os.PathLike):
        return [data]
    if isinstance(data, list | tuple) and all(isinstance(x, str | os.PathLike) for x in data):
        return list(data)
    return []


def _library(data: Any) -> str:
    """Which library a table comes from, told without importing any. Empty if it is no table."""
    if isinstance(data, np.ndarray) or hasattr(type(data), "toarray"):
        return "numpy" if data.dtype.names else ""
    if isinstance(data, list | tuple):
        return "other" if data and isinstance(data[0], Mapping) else ""
    homes = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    for library in ("pandas", "polars", "pyarrow"):
        if library in homes and (library != "pandas" or hasattr(data, "iloc")):
            return library
    return "other" if isinstance(data, Mapping) or hasattr(data, "__arrow_c_stream__") else ""
