"""A lazy Polars frame, streamed to a temporary file so that it is never in memory whole."""

from collections.abc import Iterator
from typing import Any

from mvce.arrays import Floats, Ints
from mvce.errors import InputError
from mvce.options import Options
from mvce.scan.dataset import Dataset
from mvce.sources.frames import plain_polars
from mvce.sources.ingest import open_files
from mvce.sources.sql import said
from mvce.sources.staging import Staging
from mvce.sources.tables import LABEL


class LazyDataset(Dataset):
    """The frame's rows, known by their place in it, as those of any other table are."""

    def __init__(self, frame: Any, options: Options) -> None:
        import polars as pl

        self._scratch = Staging(None)
        path = self._scratch.path("frame.parquet")
        try:
            plain_polars(frame).sink_parquet(path, compression="uncompressed")
        except (pl.exceptions.PolarsError, FileNotFoundError) as why:
            raise InputError(f"Polars cannot compute the frame: {said(why)}. Mend it.") from None
        try:
            self.copy = open_files([path], options)
        except InputError as why:
            raise InputError(str(why).replace(str(path), LABEL)) from None
        self.label, self.columns, self.blocks = LABEL, self.copy.columns, self.copy.blocks
        self.left_out = self.copy.left_out

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        return self.copy.read(block, budget, head)

    def locate(self, ids: Ints) -> list[tuple[str | None, int]]:
        return super().locate(self.copy.source_rows(ids)[1])
