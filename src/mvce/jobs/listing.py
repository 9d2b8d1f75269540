"""Rows outside as users see them: where each is, how far out, and why."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypedDict

import numpy as np
import pyarrow as pa

from mvce.jobs.blame import Blame
from mvce.jobs.outside import Tally, unspool
from mvce.jobs.tables import beside, places, texts
from mvce.scan.dataset import Dataset
from mvce.scan.metric import Metric
from mvce.scan.rows import Rows
from mvce.sources.arrow import to_arrow

_GROUP_CELLS = 2**18  # about this many values are explained and written at a time


class OutsideRow(TypedDict):
    """A row outside."""

    file: str | None
    row: int
    distance: float | None  # 1 is the boundary; None is off the flat
    columns: list[str]  # those that put it outside, the most to blame first
    shares: list[float]  # of the squared distance, which mending each of them would remove


class Listing:
    """Describes rows of a dataset, under the ellipsoid's names for its columns."""

    def __init__(self, dataset: Dataset, columns: Sequence[str], metric: Metric) -> None:
        self._dataset, self._columns, self._metric = dataset, list(columns), metric
        self._blame = Blame(metric)

    def worst(self, tally: Tally) -> list[OutsideRow]:
        """The farthest rows, the farthest first."""
        rows = tally.worst[np.argsort(-tally.scores, kind="stable")]
        if not len(rows):
            return []
        reasons = self._blame(rows.values, ~(self._metric.measure(rows.values)[1] <= 1))
        return [
            OutsideRow(
                file=file,
                row=row,
                distance=float(distance) if distance < math.inf else None,
                columns=[self._columns[j] for j in columns if j >= 0],
                shares=shares[columns >= 0].tolist(),
            )
            for (file, row), distance, columns, shares in zip(
                self._dataset.locate(rows.ids), *reasons, strict=True
            )
        ]

    def tables(self, spools: Sequence[Path]) -> Iterator[pa.Table]:
        """The spooled rows, as one table or more."""
        d = len(self._columns)
        parts, held = [(Rows.none(d), np.empty(0, bool))], 0
        for spool in spools:
            if held * (d + 8) >= _GROUP_CELLS:
                yield self._table(parts)
                parts, held = [], 0
            parts.append(unspool(spool, d))
            held += len(parts[-1][0])
        yield self._table(parts)

    def _table(self, parts: Sequence[tuple[Rows, np.ndarray]]) -> pa.Table:
        rows, off_flat = Rows.join(p[0] for p in parts), np.concatenate([p[1] for p in parts])
        distance, columns, shares = self._blame(rows.values, off_flat)
        named = columns >= 0
        offsets = to_arrow(np.r_[0, np.cumsum(named.sum(axis=1))].astype(np.int32))
        ours = {
            **places(self._dataset.locate(rows.ids)),
            "distance": to_arrow(distance),
            "off_flat": to_arrow(off_flat),
            "columns": pa.ListArray.from_arrays(offsets, texts(self._columns, columns[named])),
            "shares": pa.ListArray.from_arrays(offsets, to_arrow(shares[named])),
        }
        return beside(ours, pa.Table.from_arrays(list(map(to_arrow, rows.values.T)), self._columns))
