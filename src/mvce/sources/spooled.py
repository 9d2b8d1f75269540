"""What can be read only once, streamed to a temporary file: a lazy frame, or standard input."""

import shutil
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from mvce.base.arrays import Ints
from mvce.base.errors import InputError
from mvce.base.io.sql import said
from mvce.base.options import Options
from mvce.scan.dataset import Dataset, Wrapper
from mvce.sources.long_table import long_table
from mvce.sources.manifest import SourceFile, text_facts
from mvce.sources.notation import settle_notation
from mvce.sources.parquet.dataset import FileDataset
from mvce.sources.parquet.raw_files import RawFiles
from mvce.sources.parquet.survey import surveyed
from mvce.sources.schema.choice import Labels
from mvce.sources.staging import Layouts, Staging
from mvce.sources.transforms.filter import filtered

STANDARD_INPUT = "standard input"


def open_lazy(frame: Any, options: Options, labels: Labels, notation: Mapping[str, Any]) -> Dataset:
    """A lazy Polars frame, which is never in memory whole."""
    import polars as pl

    from mvce.sources.memory.frames import plain_polars
    from mvce.sources.memory.table_dataset import LABEL

    raw = RawFiles(LABEL, options, Layouts(Staging(None)), labels)
    path = str(raw.layouts.staging.path("frame.parquet"))
    try:
        plain_polars(frame, labels.flags).sink_parquet(path, compression="uncompressed")
    except (pl.exceptions.PolarsError, FileNotFoundError) as why:
        raise InputError(f"Polars cannot compute the frame: {said(why)}. Mend it.") from None
    return SpooledDataset(raw, path, notation)


def open_standard_input(options: Options, labels: Labels, notation: Mapping[str, Any]) -> Dataset:
    """Standard input, in any format that a file may have."""
    from mvce.sources.convert.converters import convert_file
    from mvce.sources.convert.job import Conversion

    raw = RawFiles(STANDARD_INPUT, options, Layouts(Staging(None)), labels)
    path, target = map(raw.layouts.staging.path, ("input", "input.parquet"))
    with path.open("wb") as out:
        if sys.stdin is not None:
            shutil.copyfileobj(sys.stdin.buffer, out)
        if not out.tell():
            raise InputError("Standard input is empty. Check the command that writes to it.")
    guessed = {}

    def read(label: str, decimal: str | None) -> None:
        job = Conversion(path, target, replace(options, decimal=decimal), label, labels)
        guessed[label] = convert_file(job)

    read(STANDARD_INPUT, options.decimal)
    facts = {"notation": settle_notation(guessed, read, notation), "text": text_facts(guessed)}
    path.unlink()
    dataset = SpooledDataset(raw, str(target), notation)
    facts["notation"] |= dataset.origin.get("notation", {})
    dataset.origin = {name: fact for name, fact in {**dataset.origin, **facts}.items() if fact}
    return dataset


class SpooledDataset(Wrapper):
    """A temporary Parquet file's rows, known by their place, as those of a table in memory are."""

    def __init__(self, raw: RawFiles, path: str, notation: Mapping[str, Any]) -> None:
        file = raw.described(SourceFile(raw.label, 0, "", parquet=path, whole=path))
        if not file.rows:
            raise InputError(f"{raw.label} has no rows. Check the source.")
        kept = filtered(surveyed(replace(raw, files=[file]), notation), raw.options)
        self.copy = cast(FileDataset, kept.coordinates())
        super().__init__(self.copy)
        self.label, self.rows_dropped = raw.label, kept.rows_dropped
        self.origin = {**self.origin, **long_table(self)}

    def locate(self, ids: Ints) -> list[tuple[str | None, int]]:
        return Dataset.locate(self, self.copy.source_rows(ids)[1])

    def check_unchanged(self) -> None:
        """The temporary file is this process's own, and so cannot change."""
