"""Knowing a row again by what it holds, wherever a compaction has put it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from xxhash import xxh3_64_intdigest

from mvce.base.arrays import Floats, Ints
from mvce.base.io.arrow import takeable_schema, to_arrow
from mvce.base.keys import name_of
from mvce.monitor.outside.found import Found
from mvce.scan.rows import Rows
from mvce.scan.scanner import Tile
from mvce.sources.transforms.labels import keys_in, labels_in

_ODD = np.uint64(0x9E3779B97F4A7C15)


def value_hashes(values: Floats) -> Ints:
    """64 bits for each row. Versions store these, so the function must stay as it is."""
    hashes = np.zeros(len(values), np.uint64)
    for column in values.T:
        hashes = (hashes ^ (column.astype(np.float64) + 0.0).view(np.uint64)) * _ODD  # −0 is 0
        hashes ^= hashes >> np.uint64(32)
    return hashes


def row_hashes(values: Floats, labels: pa.Table | None, names: Sequence[str]) -> Ints:
    """The same with some labels, whichever types a file gives them."""
    hashes = value_hashes(values)
    if labels is None or not names or not len(values):
        return hashes
    keys, places = keys_in(labels.select(names))
    named = np.array([xxh3_64_intdigest(ascii(name_of(key)).encode()) for key in keys], np.uint64)
    return hashes ^ named[places]


def paired(ours: Ints, theirs: Ints) -> tuple[Ints, Ints]:
    """The places of equal hashes. Copies pair off one to one, so a repeat of a row is a new row."""
    mine, other = np.argsort(ours, kind="stable"), np.argsort(theirs, kind="stable")
    ours, theirs = ours[mine], theirs[other]
    at = np.searchsorted(theirs, ours) + np.arange(len(ours)) - np.searchsorted(ours, ours)
    found = at < np.searchsorted(theirs, ours, side="right")
    return mine[found], other[at[found]]


@dataclass(frozen=True, eq=False)
class FindRows:
    """Finds the rows with some values, with their labels if the dataset is `Labelled`."""

    hashes: Ints  # rising
    columns: list[int]  # that were hashed
    labelled: bool

    def map(self, tiles: Iterable[Tile]) -> list[Found]:
        found = []
        for tile in tiles if len(self.hashes) else ():
            hashes = value_hashes(tile.values[self.columns].T)
            nearest = np.minimum(np.searchsorted(self.hashes, hashes), len(self.hashes) - 1)
            if len(which := np.flatnonzero(self.hashes[nearest] == hashes)):
                labels = labels_in(tile) if self.labelled else None
                if labels is not None:
                    labels = labels.cast(takeable_schema(labels.schema)).take(to_arrow(which))
                zeros = np.zeros(len(which), np.int64)
                found.append(Found(Rows.of(tile, which), zeros, zeros.astype(float), labels))
        return found

    def reduce(self, parts: Iterable[list[Found]]) -> list[Found]:
        return [found for part in parts for found in part]
