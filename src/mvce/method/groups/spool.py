"""A dataset's rows, sorted by group as they are read: in memory, and past that in a file."""

from collections.abc import Iterable, Sequence
from threading import Lock
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Bools, Floats, Ints
from mvce.base.errors import InputError
from mvce.base.io.overflow import Overflow
from mvce.base.keys import Key
from mvce.method.groups.numbering import Numbering
from mvce.numerics.batch import deal
from mvce.scan.rows import Rows

MAX_GROUPS = 100_000
# In a table of counts, whose columns are the group, the block, what is counted, and how many. What
# is counted is one of these two, or else the missing values of the column with that index.
COMPLETE, SKIPPED = -2, -1


class Piece(NamedTuple):
    """Consecutive rows of one block, complete or not."""

    block: int
    start: int
    tiles: list[Floats]  # each of columns × rows
    labels: pa.Table  # the values of --by


class _Run(NamedTuple):
    """A piece's complete rows, sorted by group."""

    start: int
    groups: Ints  # rising
    ends: Ints  # where each of those groups' rows begin, and where the last ones end
    rows: Rows | int  # or where in the file they are: the ids, and then the values


class Spool:
    """Takes pieces from several threads, in any order. A group is known by its place in `keys`."""

    def __init__(self, dims: int, room: int, by: str, keys: Iterable[Key] = ()) -> None:
        """`room` is the bytes that it may hold in memory, and `by` names the keys in an error."""
        self._numbering = Numbering(keys)
        self.keys = self._numbering.keys
        self.only: Bools | None = None  # if set, the groups to take, whose counts are known already
        self.counts: list[Ints] = [np.empty((0, 4), np.int32)]
        self._dims, self._by = dims, by
        self._runs: list[_Run] = []
        self._file, self._lock = Overflow(room), Lock()

    def close(self) -> None:
        self._runs.clear()
        self._file.close()

    def add(self, piece: Piece) -> None:
        piles = self._numbering.of(piece.labels)
        groups = np.arange(least := piles.min(), piles.max() + 1)
        piles -= least
        if not all(np.isfinite(tile).all() for tile in piece.tiles):
            finite = np.hstack([np.isfinite(tile) for tile in piece.tiles])
            incomplete = ~finite.all(axis=0)
            for what, absent in enumerate([incomplete, *~finite], SKIPPED):
                self._count(piece.block, groups, what, np.bincount(piles[absent]))
            piles[incomplete] = -1
        if self.only is not None:
            piles[~self.only[groups][piles]] = -1
        sizes = np.bincount(piles + 1, minlength=len(groups) + 1)[1:]
        self._count(piece.block, groups, COMPLETE, sizes)
        if not sizes.any():
            return
        rows, places, at = self._empty(sizes.sum()), np.cumsum(sizes) - sizes, 0
        for tile in piece.tiles:
            ids = np.arange(piece.start + at, piece.start + (end := at + tile.shape[1]))
            deal(tile.T, ids, piles[at:end], places, rows.ids, rows.values)
            at = end
        ends = np.r_[0, places[sizes > 0]].astype(np.int32)
        present = groups[sizes > 0].astype(np.int32)
        self._runs.append(_Run(piece.start, present, ends, self._stored(rows)))

    def sizes(self) -> Ints:
        """The rows that it has of each group."""
        self._runs.sort(key=lambda run: run.start)
        sizes = np.zeros(len(self.keys), np.int64)
        for run in self._runs:
            sizes[run.groups] += np.diff(run.ends)
        return sizes

    def gathered(self, groups: Sequence[int], sizes: Ints) -> tuple[Rows, Ints]:
        """The rows of some rising groups, end to end, with their bounds. `sizes` has each one's.

        It reads those of the groups between too.
        """
        span = np.array([groups[0], groups[-1] + 1], np.int32)
        piles = np.full(span[1] - span[0], -1)
        piles[np.subtract(groups, span[0])] = np.arange(len(groups))
        bounds = np.r_[0, np.cumsum(sizes)]
        rows, places = self._empty(bounds[-1]), bounds[:-1].copy()
        for index, run in enumerate(self._runs):
            first, last = run.groups.searchsorted(span).tolist()
            if last > first:
                ends = run.ends[first : last + 1]
                some = self.part(index, int(ends[0]), int(ends[-1] - ends[0]))
                own = piles[run.groups[first:last] - span[0]].repeat(ends[1:] - ends[:-1])
                deal(some.values, some.ids, own, places, rows.ids, rows.values)
        return rows, bounds

    def parts(self, group: int) -> list[tuple[int, int, int]]:
        """Where a large group's rows lie, in order. Each part ends with its number of rows."""
        found = []
        for index, run in enumerate(self._runs):
            at, last = run.ends[np.searchsorted(run.groups, [group, group + 1])].tolist()
            if last > at:
                found.append((index, at, last - at))
        return found

    def part(self, run: int, at: int, size: int) -> Rows:
        """The rows of one of a group's `parts`."""
        if isinstance(held := self._runs[run].rows, Rows):
            return held[at : at + size]
        rows, every = self._empty(size), int(self._runs[run].ends[-1])
        for array, place in (rows.ids, at), (rows.values, every + at * self._dims):
            self._file.read_into(array, held + 8 * place)
        return rows

    def require_few(self, gone: int) -> None:
        """Refuse more groups than the limit. So many of its keys may be of groups that are gone."""
        if len(self.keys) - gone > MAX_GROUPS:
            raise InputError(
                f"{self._by} has more than {MAX_GROUPS:,} values, which is the limit for --by. It "
                "looks like an id of rows, and not of groups. Give it as --id, or choose some "
                "groups with --where."
            )

    def _count(self, block: int, groups: Ints, what: int, counts: Ints) -> None:
        if self.only is not None:
            return
        some = np.flatnonzero(counts)
        columns = np.broadcast_arrays(groups[some], block, what, counts[some])
        self.counts.append(np.column_stack(columns).astype(np.int32))

    def _stored(self, rows: Rows) -> Rows | int:
        return rows if (at := self._file.place([rows.ids, rows.values])) is None else at

    def _empty(self, size: int) -> Rows:
        return Rows(np.empty(size, np.int64), np.empty((size, self._dims)))
