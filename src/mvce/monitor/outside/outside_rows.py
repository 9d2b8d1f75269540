"""Rows outside as users see them: where each is, how far out, and why."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NotRequired, TypedDict

import numpy as np
import pyarrow as pa

from mvce.base.io.arrow import to_arrow
from mvce.base.io.row_files import beside, places, texts
from mvce.monitor.outside.attribution import Attribution, Reasons
from mvce.monitor.outside.envelopes import Envelopes
from mvce.monitor.outside.found import Found
from mvce.scan.dataset import TILE_CELLS, Dataset
from mvce.scan.farthest import FAR
from mvce.sources.transforms.labels import json_rows


class OutsideRow(TypedDict):
    """A row outside."""

    file: str | None
    row: int
    distance: float | None  # 1 is the boundary; None is off the flat
    columns: list[str]  # those that put it outside, the most to blame first
    shares: list[float]  # of the squared distance, which mending each of them would remove
    id: NotRequired[dict[str, Any]]  # its values of --by, --time and --id


class OutsideRows:
    """Describes rows of a dataset, under the ellipsoid's names for its columns."""

    def __init__(self, dataset: Dataset, envelopes: Envelopes) -> None:
        self._dataset, self._attribute = dataset, Attribution(envelopes)
        self.columns = envelopes.columns

    def listed(self, found: Found) -> list[OutsideRow]:
        """A few rows, as JSON has them."""
        if not len(found):
            return []
        rows = [
            OutsideRow(
                file=file,
                row=row,
                distance=float(distance) if distance < math.inf else None,
                columns=[self.columns[j] for j in columns if j >= 0],
                shares=shares[columns >= 0].tolist(),
            )
            for (file, row), distance, columns, shares in zip(
                self._dataset.locate(found.rows.ids), *self._reasons(found), strict=True
            )
        ]
        if found.labels is not None:
            for listed, labels in zip(rows, json_rows(found.labels), strict=True):
                listed["id"] = labels
        return rows

    def table(self, found: Found) -> pa.Table:
        """Rows as `--out` has them. The coordinates come last, and any other labels before them."""
        rows, off_flat = found.rows, found.off_flat
        distance, columns, shares = self._reasons(found)
        named = columns >= 0
        offsets = to_arrow(np.r_[0, np.cumsum(named.sum(axis=1))].astype(np.int32))
        ours = {
            **places(self._dataset.locate(rows.ids)),
            "distance": to_arrow(distance),
            "off_flat": to_arrow(off_flat),
            "columns": pa.ListArray.from_arrays(offsets, texts(self.columns, columns[named])),
            "shares": pa.ListArray.from_arrays(offsets, to_arrow(shares[named])),
        }
        theirs: dict[str, pa.Array | pa.ChunkedArray] = {}
        if found.labels is not None:
            labels = zip(found.labels.column_names, found.labels.columns, strict=True)
            theirs = {name: column for name, column in labels if name not in self.columns}
        values = map(to_arrow, np.ascontiguousarray(rows.values.T))
        theirs.update(zip(self.columns, values, strict=True))
        return beside(ours, pa.Table.from_arrays(list(theirs.values()), list(theirs)))

    def _reasons(self, found: Found) -> Reasons:
        reasons = self._attribute(found.rows.values, found.groups)
        overflowed = found.distance == math.sqrt(FAR)
        return reasons._replace(distance=np.where(overflowed, reasons.distance, found.distance))


class TableSink:
    """Gathers the rows outside as they are found, and writes them a table at a time."""

    def __init__(
        self, described: OutsideRows, write: Callable[[pa.Table], None], labels: pa.Schema
    ) -> None:
        """`labels` has the types in which they are written, whichever a file gave them."""
        self._described, self._write, self._labels = described, write, labels
        self._empty()

    def add(self, found: Found) -> None:
        if found.labels is not None:
            found = replace(found, labels=found.labels.cast(self._labels, safe=False))
        self._parts.append(found)
        self._held += found.rows.values.size + 8 * len(found)
        if self._held >= TILE_CELLS:
            self.flush()

    def flush(self) -> None:
        self._write(self._described.table(Found.join(self._parts)))
        self._empty()

    def _empty(self) -> None:
        labels = pa.Table.from_batches([], self._labels) if len(self._labels) else None
        self._parts, self._held = [Found.none(len(self._described.columns), labels)], 0
