"""Knowing a row again by what it holds, wherever a compaction has put it."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from xxhash import xxh3_64_intdigest

from mvce.base.arrays import Floats, Ints
from mvce.base.keys import name_of
from mvce.sources.transforms.labels import keys_in

_ODD = np.uint64(0x9E3779B97F4A7C15)


def value_hashes(values: Floats) -> Ints:
    """64 bits for each row. Versions store these, so the function must stay as it is."""
    hashes = np.zeros(len(values), np.uint64)
    for column in values.T:
        hashes = (hashes ^ (column.astype(np.float64) + 0.0).view(np.uint64)) * _ODD  # −0 is 0
        hashes ^= hashes >> np.uint64(32)
    return hashes


def rough_hashes(values: Floats) -> Ints:
    """The same in single precision, so that a row is still known once its file is retyped."""
    with np.errstate(over="ignore"):
        return value_hashes(np.where(np.isnan(values), np.nan, values.astype(np.float32)))


def row_marks(times: Ints, values: Floats) -> Ints:
    """Hashes by which a row is told from all but its copies."""
    return rough_hashes(values) ^ (times.view(np.uint64) * _ODD)


def label_hashes(labels: pa.Table, names: Sequence[str]) -> Ints:
    """64 bits for some labels of each row, whichever types a file gives them."""
    keys, places = keys_in(labels.select(names))
    named = np.array([xxh3_64_intdigest(ascii(name_of(key)).encode()) for key in keys], np.uint64)
    return named[places]


def paired(ours: Ints, theirs: Ints) -> tuple[Ints, Ints]:
    """The places of equal hashes. Copies pair off one to one, so a repeat of a row is a new row."""
    mine, other = np.argsort(ours, kind="stable"), np.argsort(theirs, kind="stable")
    ours, theirs = ours[mine], theirs[other]
    at = np.searchsorted(theirs, ours) + np.arange(len(ours)) - np.searchsorted(ours, ours)
    found = at < np.searchsorted(theirs, ours, side="right")
    return mine[found], other[at[found]]


def among(values: Ints, rising: Ints) -> np.ndarray:
    """Which values are in a sorted array."""
    if not len(rising):
        return np.zeros(len(values), bool)
    return np.asarray(rising[np.minimum(rising.searchsorted(values), len(rising) - 1)] == values)
