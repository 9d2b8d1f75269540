"""Rows by group and time, in memory and past that in a temporary file, for the guard to go over."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from threading import Lock
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Bools, Floats, Ints
from mvce.base.io.overflow import Overflow
from mvce.base.keys import Key, KeyIndex, name_of
from mvce.monitor.guard.periods import ALWAYS, NEVER
from mvce.scan.dataset import TILE_CELLS
from mvce.scan.scanner import Tile, first_cells
from mvce.sources.transforms.labels import keys_in, labels_in

UNTIMED = ALWAYS - 1  # stands for the time of a row that has none, and so sorts it first


class Part(NamedTuple):
    """Some rows of one group, complete or not, in the order of their times."""

    ids: Ints
    times: Ints
    values: Floats

    def where(self, which: Bools | Ints | slice) -> "Part":
        return Part(self.ids[which], self.times[which], self.values[which])

    def between(self, start: int, end: int) -> "Part":
        return self.where(slice(*self.times.searchsorted((start, end))))

    @staticmethod
    def join(parts: Iterable["Part"]) -> "Part":
        return Part(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Series:
    """One group's rows: in one part, or if they are too many for memory, in several."""

    parts: Sequence[tuple[int, int, Callable[[], Part]]]  # each with its first and last time

    @staticmethod
    def of(part: Part) -> "Series":
        ends = (int(part.times[0]), int(part.times[-1])) if len(part.ids) else (NEVER, ALWAYS)
        return Series([(*ends, lambda: part)])

    def between(self, start: int = UNTIMED, end: int = NEVER) -> Iterator[Part]:
        """The rows with start ≤ time < end. No part is empty."""
        for first, last, read in self.parts:
            if start <= last and first < end and len((part := read().between(start, end)).ids):
                yield part


class _Piece(NamedTuple):
    """Rows that were read together, sorted by group and then by time."""

    first: int  # the least id
    groups: Ints  # rising
    bounds: Ints  # where each of those groups' rows begin, and where the last ones end
    rows: Part | int  # or where in the file they are


class Timeline:
    """Takes rows from several threads, in any order. A group is known by its place in `keys`."""

    def __init__(self, dims: int, room: int, keys: Iterable[Key] = ()) -> None:
        """`room` is the bytes that it may hold in memory."""
        self.keys = list(keys)
        self._places = {name_of(key): place for place, key in enumerate(self.keys)}
        self._known = KeyIndex(self.keys)
        self._dims, self._room = dims, room
        self._pieces: list[_Piece] = []
        self._file, self._lock = Overflow(room), Lock()

    def close(self) -> None:
        self._pieces.clear()
        self._file.close()

    def place(self, key: Key) -> int:
        with self._lock:
            if (name := name_of(key)) not in self._places:
                if (place := self._known.find(key)) < 0:  # which knows its other spellings
                    place = len(self.keys)
                    self.keys.append(key)
                self._places[name] = place
            return self._places[name]

    def add(self, groups: Ints, rows: Part) -> None:
        if not len(groups):
            return
        order = _by_group_and_time(groups, rows.times)
        sizes = np.bincount(groups)
        present = np.flatnonzero(sizes)
        rows = Part(rows.ids[order], rows.times[order], rows.values.take(order, axis=0))
        bounds = np.r_[0, np.cumsum(sizes[present])]
        self._pieces.append(_Piece(int(rows.ids.min()), present, bounds, self._stored(rows)))

    def series(self, chosen: Bools | None = None) -> Iterator[tuple[int, Series]]:
        """Each group that has rows, or each of those chosen. Small ones are gathered together."""
        self._pieces.sort(key=lambda piece: piece.first)
        sizes = np.zeros(len(self.keys), np.int64)
        for piece in self._pieces:
            sizes[piece.groups] += np.diff(piece.bounds)
        most = max(self._room // 4 // self._row_bytes, 1)
        wanted = np.flatnonzero((sizes > 0) if chosen is None else (sizes > 0) & chosen)
        large = sizes > most
        batches = np.cumsum(sizes) // most + np.cumsum(large) + np.cumsum(np.r_[0, large[:-1]])
        for some in np.split(wanted, np.flatnonzero(np.diff(batches[wanted])) + 1):
            if len(some) and large[some[0]]:
                yield int(some[0]), self._in_parts(int(some[0]))
            elif len(some):
                yield from self._gathered(some)

    @property
    def _row_bytes(self) -> int:
        return 8 * (self._dims + 2)

    def _gathered(self, wanted: Ints) -> Iterator[tuple[int, Series]]:
        parts, groups = [], []
        for piece in self._pieces:
            low, high = piece.groups.searchsorted((wanted[0], wanted[-1] + 1))
            if low < high:
                parts.append(self._read(piece, int(piece.bounds[low]), int(piece.bounds[high])))
                groups.append(piece.groups[low:high].repeat(np.diff(piece.bounds[low : high + 1])))
        rows, of = Part.join(parts), np.concatenate(groups)
        parts.clear()
        order = _by_group_and_time(of, rows.times)
        rows = Part(rows.ids[order], rows.times[order], rows.values.take(order, axis=0))
        starts, ends = (of[order].searchsorted(wanted + step).tolist() for step in (0, 1))
        for group, start, end in zip(wanted.tolist(), starts, ends, strict=True):
            yield group, Series.of(rows.where(slice(start, end)))

    def _in_parts(self, group: int) -> Series:
        parts = []
        for piece in self._pieces:
            if group in piece.groups:
                at = int(piece.groups.searchsorted(group))
                start, end = piece.bounds[at : at + 2].tolist()
                first, last = (int(self._read(piece, k, k + 1).times[0]) for k in (start, end - 1))
                parts.append((first, last, partial(self._read, piece, start, end)))
        return Series(parts)

    def _stored(self, rows: Part) -> Part | int:
        return rows if (at := self._file.place(rows)) is None else at

    def _read(self, piece: _Piece, start: int, end: int) -> Part:
        if isinstance(piece.rows, Part):
            return piece.rows.where(slice(start, end))
        count, total = end - start, int(piece.bounds[-1])
        ids, times = np.empty((2, count), np.int64)
        rows = Part(ids, times, np.empty((count, self._dims)))
        places = start, total + start, 2 * total + start * self._dims
        for array, place in zip(rows, places, strict=True):
            self._file.read_into(array, piece.rows + 8 * place)
        return rows


def _by_group_and_time(groups: Ints, times: Ints) -> Ints:
    """Rows mostly come in the order of time, and NumPy sorts 16-bit numbers by radix."""
    codes = groups.astype(np.uint16) if groups.max() < 2**16 else groups
    order = np.argsort(codes, kind="stable")
    ordered, same = times[order], np.diff(groups[order]) == 0
    return np.lexsort((times, groups)) if (ordered[1:] < ordered[:-1])[same].any() else order


@dataclass(frozen=True)
class ReadRows:
    """The scan that hands rows, with their groups and labels, to a function in this process."""

    timeline: Timeline  # which numbers the groups
    by: Sequence[str]
    order: Sequence[int]  # of the columns
    times: Callable[[pa.Table], Ints] | None
    take: Callable[[Ints, Part, pa.Table | None], None]
    labelled: bool

    def map(self, tiles: Iterable[Tile]) -> None:
        source = iter(tiles)
        while some := first_cells(source, 4 * TILE_CELLS):
            for alike in _of_one_schema(some) if self.labelled else [some]:
                self._hand_over(alike)

    def reduce(self, parts: Iterable[None]) -> None:
        for _ in parts:
            pass

    def _hand_over(self, tiles: list[Tile]) -> None:
        ids = np.concatenate([tile.start + np.arange(tile.data.shape[1]) for tile in tiles])
        values = np.empty((len(ids), len(self.order)))
        np.concatenate([tile.values.T for tile in tiles], out=values)
        if list(self.order) != sorted(self.order):
            values = np.ascontiguousarray(values[:, self.order])
        labels = pa.concat_tables(map(labels_in, tiles)) if self.labelled else None
        keys: list[Key] = [()]
        places: Ints = np.zeros(len(ids), np.int64)
        if labels is not None and self.by:
            keys, places = keys_in(labels.select(self.by))
        groups = np.array(list(map(self.timeline.place, keys)))[places]
        times = self.times(labels) if self.times else np.full(len(ids), UNTIMED)
        self.take(groups, Part(ids, times, values), labels)


def _of_one_schema(tiles: list[Tile]) -> list[list[Tile]]:
    """Files may differ in the types of their labels."""
    kinds: dict[str, list[Tile]] = {}
    for tile in tiles:
        kinds.setdefault(str(labels_in(tile).schema.types), []).append(tile)
    return list(kinds.values())
