"""A dataset's rows, sorted by group as they are read: in memory, and past that in a file."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Bools, Floats, Ints
from mvce.base.errors import InputError, MvceError
from mvce.base.keys import Key
from mvce.method.groups.numbering import Numbering
from mvce.scan.rows import Rows

MAX_GROUPS = 100_000
# In a table of counts, whose columns are the group, the block, what is counted, and how many. What
# is counted is one of these two, or else the missing values of the column with that index.
COMPLETE, SKIPPED = -2, -1


class Piece(NamedTuple):
    """Consecutive rows of one block, complete or not."""

    block: int
    start: int
    values: Floats  # rows × columns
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
        self._dims, self._room, self._by = dims, room, by
        self._runs: list[_Run] = []
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - see `close`
        self._size, self._lock = 0, Lock()

    def close(self) -> None:
        self._runs.clear()
        self._file.close()

    def add(self, piece: Piece) -> None:
        numbers = self._numbering.of(piece.labels)
        groups = np.arange(least := numbers.min(), numbers.max() + 1)
        # NumPy sorts 16-bit numbers by radix, which is several times quicker.
        codes: Any = (numbers - least).astype(np.uint16 if len(groups) <= 2**16 else np.int32)
        finite = np.isfinite(piece.values)
        stays = None if finite.all() else np.asarray(finite.all(axis=1))
        sizes = np.bincount(codes if stays is None else codes[stays], minlength=len(groups))
        if self.only is None:
            self._count(piece.block, groups, COMPLETE, sizes)
            if stays is not None:
                for what, absent in enumerate([~stays, *~finite.T], SKIPPED):
                    self._count(piece.block, groups, what, np.bincount(codes[absent]))
        else:
            wanted = self.only[groups]
            sizes[~wanted] = 0
            stays = wanted[codes] if stays is None else wanted[codes] & stays
        order = np.argsort(codes, kind="stable")
        if len(order := order if stays is None else order[stays[order]]):
            rows = self._stored(Rows(order + piece.start, piece.values.take(order, axis=0)))
            ends = np.r_[0, np.cumsum(sizes[sizes > 0])].astype(np.int32)
            self._runs.append(_Run(piece.start, groups[sizes > 0].astype(np.int32), ends, rows))

    def sizes(self) -> Ints:
        """The rows that it has of each group."""
        self._runs.sort(key=lambda run: run.start)
        sizes = np.zeros(len(self.keys), np.int64)
        for run in self._runs:
            sizes[run.groups] += np.diff(run.ends)
        return sizes

    def gathered(self, groups: Sequence[int]) -> tuple[Rows, Ints]:
        """The rows of some rising groups, end to end, with their bounds. It reads those between."""
        first, count = groups[0], groups[-1] + 1 - groups[0]
        places = (np.searchsorted(run.groups, [first, first + count]) for run in self._runs)
        spans = [(run, at, last) for run, (at, last) in zip(self._runs, places, strict=True)]
        total = sum(int(run.ends[last] - run.ends[at]) for run, at, last in spans)
        rows = Rows(np.empty(total, np.int64), np.empty((total, self._dims)))
        codes, end = np.empty(total, np.uint16 if count <= 2**16 else np.int32), 0
        for run, at, last in spans:
            if size := int(run.ends[last] - run.ends[at]):
                part = slice(end, end := end + size)
                self._copy(run, int(run.ends[at]), rows[part])
                codes[part] = np.repeat(
                    run.groups[at:last] - first, np.diff(run.ends[at : last + 1])
                )
        order = np.argsort(codes, kind="stable")
        wanted = np.isin(np.arange(first, first + count), groups)
        ends = np.r_[0, np.cumsum(np.bincount(codes, minlength=count)[wanted])]
        return rows[order if wanted.all() else order[wanted[codes.astype(int)[order]]]], ends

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
        rows = Rows(np.empty(size, np.int64), np.empty((size, self._dims)))
        self._copy(self._runs[run], at, rows)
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
        some = np.flatnonzero(counts)
        columns = np.broadcast_arrays(groups[some], block, what, counts[some])
        self.counts.append(np.column_stack(columns).astype(np.int32))

    def _stored(self, rows: Rows) -> Rows | int:
        size = rows.ids.nbytes + rows.values.nbytes
        with self._lock:
            if size <= self._room:
                self._room -= size
                return rows
            start = at = self._size
            self._size += size
        try:
            for array in rows.ids, rows.values:
                left = array.data.cast("B")
                while left:
                    written = os.pwrite(self._file.fileno(), left, at)
                    left, at = left[written:], at + written
        except OSError as why:
            raise MvceError(
                f"Cannot sort the rows by group in {tempfile.gettempdir()}: {why.strerror}. Set "
                "TMPDIR to a folder with room for 8 bytes a value, or raise --memory."
            ) from None
        return start

    def _copy(self, run: _Run, at: int, into: Rows) -> None:
        if isinstance(run.rows, Rows):
            some = run.rows[at : at + len(into)]
            into.ids[:], into.values[:] = some.ids, some.values
            return
        places = 8 * at, 8 * (int(run.ends[-1]) + at * self._dims)
        for array, place in zip((into.ids, into.values), places, strict=True):
            if os.preadv(self._file.fileno(), [array.data], run.rows + place) < array.nbytes:
                raise MvceError("A temporary file was cut short. Run the command again.")
