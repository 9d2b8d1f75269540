"""The pass that finds the rows outside an ellipsoid."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mvce.arrays import Floats, Ints
from mvce.scan.farthest import ranked
from mvce.scan.metric import Kernel, Metric
from mvce.scan.rows import Rows, largest
from mvce.scan.scanner import Tile

WORST = 10


@dataclass(frozen=True, eq=False)
class Tally:
    """What some rows came to."""

    complete: int
    outside: int  # those off the flat included
    off_flat: int
    missing: Ints  # by column
    worst: Rows
    scores: Floats  # of the worst
    spools: list[Path]  # files that hold every row outside, in order


@dataclass(frozen=True, eq=False)
class FindOutside:
    """Counts the rows outside, and keeps the worst. With a folder, it spools them all there.

    Single precision proves most rows inside. Any other is judged in double precision.
    """

    metric: Metric
    folder: Path | None = None

    def map(self, tiles: Iterable[Tile]) -> Tally:
        return self.reduce(self._tallies(tiles))

    def reduce(self, parts: Iterable[Tally]) -> Tally:
        complete = outside = off_flat = 0
        missing = np.zeros(len(self.metric.center), np.int64)
        worst, spools = Rows.none(len(missing)), []
        scores: Floats = np.empty(0)
        for part in parts:
            complete, missing = complete + part.complete, missing + part.missing
            if part.outside:
                outside, off_flat = outside + part.outside, off_flat + part.off_flat
                worst, scores = _worst(Rows.join([worst, part.worst]), np.r_[scores, part.scores])
                spools += part.spools
        return Tally(complete, outside, off_flat, missing, worst, scores, spools)

    def _tallies(self, tiles: Iterable[Tile]) -> Iterator[Tally]:
        metric, single = self.metric, self.metric.single_is_safe
        kernel, exact = Kernel(metric, single), Kernel(metric, single=False)
        sure = (1 - 2 * metric.error(single=True)) ** 2 if single else 1.0
        passed = 0  # the rows of tiles with no doubtful row, which need no tally of their own
        for tile in tiles:
            square, off = kernel(tile.values)
            inside = square <= sure if off is None else (square <= sure) & (off <= 1)
            if inside.all():
                passed += len(inside)
            else:
                yield self._judge(Rows.of(tile, np.flatnonzero(~inside)), len(inside), exact)
        yield self._judge(Rows.none(len(metric.center)), passed, exact)

    def _judge(self, rows: Rows, among: int, kernel: Kernel) -> Tally:
        absent = ~np.isfinite(rows.values)
        if not len(rows):
            return Tally(among, 0, 0, absent.sum(axis=0), rows, np.empty(0), [])
        complete = ~absent.any(axis=1)
        square, across = kernel(rows.values.T)
        off = np.zeros(len(rows)) if across is None else across
        scores = ranked(square, off)
        outside = complete & (scores > 1)
        rows, off_flat = rows[outside], ~(off[outside] <= 1)
        spools = [_spool(self.folder, rows, off_flat)] if self.folder and len(rows) else []
        return Tally(
            among - int(np.count_nonzero(~complete)),
            len(rows),
            int(np.count_nonzero(off_flat)),
            absent.sum(axis=0),
            *_worst(rows, scores[outside]),
            spools,
        )


def _worst(rows: Rows, scores: Floats) -> tuple[Rows, Floats]:
    places = largest(scores, WORST)
    return rows[places], scores[places]


def _spool(folder: Path, rows: Rows, off_flat: np.ndarray) -> Path:
    path = folder / str(rows.ids[0])
    with path.open("wb") as file:
        for array in rows.ids, rows.values, off_flat:
            file.write(array.tobytes())
    return path


def unspool(path: Path, dims: int) -> tuple[Rows, np.ndarray]:
    """The rows in a spool, and which are off the flat. The file is deleted."""
    data = path.read_bytes()
    path.unlink()
    m = len(data) // (8 + 8 * dims + 1)
    ids, values = np.frombuffer(data, np.int64, m), np.frombuffer(data, float, m * dims, 8 * m)
    return Rows(ids, values.reshape(m, dims)), np.frombuffer(data[-m:], bool)
