"""A lazy Polars frame, streamed to a temporary file so that it is never in memory whole."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import pyarrow as pa

from mvce.arrays import Floats, Ints
from mvce.errors import InputError
from mvce.io.sql import said
from mvce.options import Options
from mvce.scan.dataset import Dataset
from mvce.sources.manifest import SourceFile
from mvce.sources.memory.frames import plain_polars
from mvce.sources.memory.table_dataset import LABEL
from mvce.sources.parquet.dataset import FileDataset
from mvce.sources.parquet.raw_files import RawFiles
from mvce.sources.schema.choice import Labels
from mvce.sources.staging import Layouts, Staging
from mvce.transforms.filter import filtered


class LazyDataset(Dataset):
    """The frame's rows, known by their place in it, as those of any other table are."""

    def __init__(self, frame: Any, options: Options, labels: Labels) -> None:
        import polars as pl

        raw = RawFiles(LABEL, options, Layouts(Staging(None)), labels)
        path = str(raw.layouts.staging.path("frame.parquet"))
        try:
            plain_polars(frame).sink_parquet(path, compression="uncompressed")
        except (pl.exceptions.PolarsError, FileNotFoundError) as why:
            raise InputError(f"Polars cannot compute the frame: {said(why)}. Mend it.") from None
        raw = replace(
            raw, files=[raw.described(SourceFile(LABEL, 0, "", parquet=path, whole=path))]
        )
        if not raw.rows:
            raise InputError(f"{LABEL} has no rows. Check the source.")
        self.copy = cast(FileDataset, filtered(raw, options).coordinates())
        self.label, self.columns, self.blocks = LABEL, self.copy.columns, self.copy.blocks
        self.left_out = self.copy.left_out

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        return self.copy.read(block, budget, head)

    def read_labels(
        self, block: int, names: Sequence[str], budget: int, head: int | None = None
    ) -> Iterator[pa.RecordBatch]:
        return self.copy.read_labels(block, names, budget, head)

    def locate(self, ids: Ints) -> list[tuple[str | None, int]]:
        return super().locate(self.copy.source_rows(ids)[1])

    def fetch(self, ids: Ints) -> pa.Table:
        return self.copy.fetch(ids)
