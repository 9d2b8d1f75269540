"""--distinct: candidates with equal terms are one point of the search, and stay apart as rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.scan.rows import scramble
from mvce.scan.scanner import Tile


class FoundCopies(NamedTuple):
    """How many copies each point has, and which rows some of them are."""

    counts: Ints  # of each point
    points: Ints  # in rising order, for the copies that are listed
    ids: Ints  # of those copies


@dataclass(frozen=True, eq=False)
class Copies:
    """Counts the rows that equal each of some points, and lists the first `listed` of each."""

    points: Floats  # no two are equal
    listed: Ints

    @cached_property
    def _index(self) -> tuple[Ints, Ints]:
        hashes = _hashes(self.points.T)
        return np.sort(hashes), np.argsort(hashes)

    def match(self, values: Floats) -> tuple[Ints, Ints]:
        """The places in a tile of the rows that equal a point, and which point each equals."""
        (known, order), hashes = self._index, _hashes(values)
        at = np.minimum(np.searchsorted(known, hashes), len(known) - 1)
        places = np.flatnonzero(known[at] == hashes)
        points = order[at[places]]
        equal = (values.T[places] == self.points[points]).all(axis=1)
        return places[equal], points[equal]

    def map(self, tiles: Iterable[Tile]) -> FoundCopies:
        def found(tile: Tile) -> FoundCopies:
            places, points = self.match(tile.values)
            return FoundCopies(
                np.bincount(points, minlength=len(self.points)), points, places + tile.start
            )

        return self.reduce(map(found, tiles))

    def reduce(self, parts: Iterable[FoundCopies]) -> FoundCopies:
        counts, points, ids = np.zeros(len(self.points), int), np.arange(0), np.arange(0)
        for part in parts:
            wanted = (counts < self.listed)[part.points]
            counts += part.counts
            points, ids = np.r_[points, part.points[wanted]], np.r_[ids, part.ids[wanted]]
            order = np.argsort(points, kind="stable")
            order = order[place_among_equals(points[order]) < self.listed[points[order]]]
            points, ids = points[order], ids[order]
        return FoundCopies(counts, points, ids)


def place_among_equals(rising: Ints) -> Ints:
    """0 for the first of each value, 1 for the second, and so on."""
    return np.arange(len(rising)) - np.searchsorted(rising, rising)


def _hashes(values: Floats) -> Ints:
    """Of the rows of a tile. Adding 0 makes the two zeros one."""
    hashes: Ints = np.zeros(values.shape[1], np.uint64)
    for column in values:
        hashes = scramble(hashes ^ np.add(column, 0.0, dtype=float).view(np.uint64))
    return hashes
