"""Rows held in memory, each with its place in the dataset."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mvce.base.arrays import Bools, Floats, Ints
from mvce.numerics.linalg.frame import frame
from mvce.numerics.linalg.kernel import take
from mvce.numerics.linalg.metric import Metric
from mvce.scan.scanner import Tile


@dataclass(frozen=True, eq=False)
class Rows:
    """Complete rows: `ids` of shape (m,), and float64 `values` of shape (m, d)."""

    ids: Ints
    values: Floats

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, which: Ints | Bools | slice) -> "Rows":
        if isinstance(which, slice):
            return Rows(self.ids[which], self.values[which])
        places = np.flatnonzero(which) if which.dtype == bool else which
        return Rows(self.ids.take(places), _take(self.values, places))

    def frame(self, centered: bool) -> Metric:
        """The metric in which these rows have unit covariance. It is worked out once."""
        known: dict[bool, Metric] = vars(self).setdefault("_frames", {})
        if centered not in known:
            known[centered] = frame(self.values, centered)
        return known[centered]

    def spread(self, count: int) -> "Rows":
        """At most `count` rows, evenly spaced."""
        return self[:: -(-len(self) // count) or 1]

    @staticmethod
    def none(dims: int) -> "Rows":
        return Rows(np.empty(0, np.int64), np.empty((0, dims)))

    @staticmethod
    def of(tile: Tile, which: Ints) -> "Rows":
        """Some rows of a tile, copied."""
        return Rows(which + tile.start, take(tile.data, which))

    @staticmethod
    def join(parts: Iterable["Rows"]) -> "Rows":
        """One or more sets of rows, end to end."""
        every = list(parts)
        some = [part for part in every if len(part)] or every[:1]
        if len(some) == 1:
            return some[0]
        ids = np.concatenate([part.ids for part in some])
        return Rows(ids, np.concatenate([part.values for part in some]))

    @staticmethod
    def union(parts: Sequence["Rows"], chosen: Sequence[Bools] | None = None) -> "Rows":
        """The same, or only the `chosen` rows of each, less each row whose id came before."""
        ids, fresh = np.empty(0, np.int64), []
        for index, part in enumerate(parts):
            places = np.arange(len(part)) if chosen is None else np.flatnonzero(chosen[index])
            fresh.append(places[~np.isin(part.ids[places], ids)] if len(ids) else places)
            ids = np.concatenate([ids, part.ids[fresh[-1]]])
        if len(fresh[0]) == len(parts[0]) == len(ids):
            return parts[0]
        values, end = np.empty((len(ids), max(part.values.shape[1] for part in parts))), 0
        for part, places in zip(parts, fresh, strict=True):
            if len(places):  # an empty part may have no columns either
                take_rows(part.values, places, out=values[end : (end := end + len(places))])
        return Rows(ids, values)


def _take(rows: Floats, places: np.ndarray) -> Floats:
    """rows[places]. `take` is several times quicker on short rows, but copies a strided array."""
    return rows.take(places, axis=0) if rows.flags.c_contiguous else rows[places]


def take_rows(rows: np.ndarray, places: Ints, out: np.ndarray) -> None:
    """out = rows[places], with no copy between. In its default mode `take` would make one."""
    if rows.flags.c_contiguous and rows.dtype == out.dtype:
        rows.take(places, axis=0, out=out, mode="clip")
    else:
        out[:] = rows[places]


def scramble(ids: Ints, seed: int = 0) -> Ints:
    """A 64-bit hash of each integer (the SplitMix64 finaliser), as good as a random draw."""
    x: Ints = ids.astype(np.uint64) + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    return x


def ties(scores: Floats) -> Ints:
    """The places of the scores that occur more than once, in order."""
    rising = np.sort(scores)
    repeated = rising[1:][rising[1:] == rising[:-1]]
    if not len(repeated):
        return np.arange(0)
    nearest = np.minimum(np.searchsorted(repeated, scores), len(repeated) - 1)
    return np.flatnonzero(repeated[nearest] == scores)


def first_copies(values: Floats, scores: Floats) -> Ints:
    """For each row, the place of the first row that equals it and has the same score."""
    first = np.arange(len(scores))
    if not len(places := ties(scores)):
        return first
    bits = values[places].view(np.uint64)
    hashes = (bits ^ (bits >> np.uint64(32))) @ (scramble(np.arange(bits.shape[1])) | np.uint64(1))
    _, index, group = np.unique(hashes, return_index=True, return_inverse=True)
    twin = index[group]
    equal = (bits == bits[twin]).all(axis=1) & (scores[places] == scores[places[twin]])
    first[places[equal]] = places[twin[equal]]
    return first
