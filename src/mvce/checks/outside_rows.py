"""Rows outside as users see them: where each is, how far out, and why."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypedDict

import numpy as np
import pyarrow as pa

from mvce.arrays import Bools
from mvce.checks.attribution import Attribution
from mvce.io.arrow import to_arrow
from mvce.io.row_files import beside, places, texts
from mvce.linalg.metric import Metric
from mvce.scan.dataset import TILE_CELLS, Dataset
from mvce.scan.rows import Rows
from mvce.scan.top_k import Scored


class OutsideRow(TypedDict):
    """A row outside."""

    file: str | None
    row: int
    distance: float | None  # 1 is the boundary; None is off the flat
    columns: list[str]  # those that put it outside, the most to blame first
    shares: list[float]  # of the squared distance, which mending each of them would remove


class OutsideRows:
    """Describes rows of a dataset, under the ellipsoid's names for its columns."""

    def __init__(self, dataset: Dataset, columns: Sequence[str], metric: Metric) -> None:
        self._dataset, self._metric, self._attribute = dataset, metric, Attribution(metric)
        self.columns = list(columns)

    def worst(self, found: Scored) -> list[OutsideRow]:
        """A few rows, the farthest first."""
        rows = found.rows[np.argsort(-found.scores, kind="stable")]
        if not len(rows):
            return []
        reasons = self._attribute(rows.values, ~(self._metric.measure(rows.values)[1] <= 1))
        return [
            OutsideRow(
                file=file,
                row=row,
                distance=float(distance) if distance < math.inf else None,
                columns=[self.columns[j] for j in columns if j >= 0],
                shares=shares[columns >= 0].tolist(),
            )
            for (file, row), distance, columns, shares in zip(
                self._dataset.locate(rows.ids), *reasons, strict=True
            )
        ]

    def table(self, rows: Rows, off_flat: Bools) -> pa.Table:
        """Rows as `--out` has them."""
        distance, columns, shares = self._attribute(rows.values, off_flat)
        named = columns >= 0
        offsets = to_arrow(np.r_[0, np.cumsum(named.sum(axis=1))].astype(np.int32))
        ours = {
            **places(self._dataset.locate(rows.ids)),
            "distance": to_arrow(distance),
            "off_flat": to_arrow(off_flat),
            "columns": pa.ListArray.from_arrays(offsets, texts(self.columns, columns[named])),
            "shares": pa.ListArray.from_arrays(offsets, to_arrow(shares[named])),
        }
        values = list(map(to_arrow, np.ascontiguousarray(rows.values.T)))
        return beside(ours, pa.Table.from_arrays(values, self.columns))


class TableSink:
    """Gathers the rows outside as they are found, and writes them a table at a time."""

    def __init__(
        self, described: OutsideRows, write: Callable[[pa.Table], None], folder: Path
    ) -> None:
        self._described, self._write, self.folder = described, write, folder
        self._empty()

    def add(self, rows: Rows, off_flat: Bools) -> None:
        self._rows.append(rows)
        self._off_flat.append(off_flat)
        self._held += rows.values.size + 8 * len(rows)
        if self._held >= TILE_CELLS:
            self.flush()

    def flush(self) -> None:
        self._write(self._described.table(Rows.join(self._rows), np.concatenate(self._off_flat)))
        self._empty()

    def _empty(self) -> None:
        self._rows, self._off_flat = [Rows.none(len(self._described.columns))], [np.empty(0, bool)]
        self._held = 0
