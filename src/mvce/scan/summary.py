"""What a scan leaves behind: the farthest rows, and a bound on the radius of all the others."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mvce.base.arrays import Bools, Floats, Ints, largest
from mvce.numerics.linalg.metric import Metric
from mvce.scan.dataset import Block
from mvce.scan.rows import Rows, scramble
from mvce.scan.sketch import TileSketch
from mvce.scan.top_k import Scored

OFF_FLAT = 1e30  # a row off the metric's flat scores at least this, and so ranks first
_LEAST_CUTOFF = 1e-30  # a cutoff of 0 means that every row was kept


def most_local_maxima(dims: int) -> int:
    """How many local maxima a sample takes, and a summary keeps unless the data drifts."""
    return min(512 + 128 * dims, 4096, 2**20 // dims)


@dataclass(frozen=True, eq=False)
class Summary:
    """Some blocks under one metric. A score is a squared radius, as the kernel computed it.

    Every complete row of these blocks equals a row in `kept`, or scores at most `cutoff`.
    """

    metric: Metric
    error: float  # of the radii: see Metric.error
    cutoff: float
    blocks: Ints  # in order; the next four have one entry a block
    complete: Ints  # its complete rows
    peak: Floats  # its largest score
    off: Floats  # its largest |F(x − c)|², among the rows on the flat
    total: Floats  # the sum of the scores of those rows
    missing: Ints  # rows of (block, column, how many of its values are not finite)
    box: Floats  # 2 × d: each column's least and greatest value; infinite if not tracked
    kept: Rows
    scores: Floats  # of the kept rows
    shared: Bools  # which kept rows stand for copies of themselves too
    local_maxima: Rows  # the farthest row of each short segment, which follow drifting data
    most_maxima: int
    # Of all the tiles of a block, or of none.
    sketch: tuple[TileSketch, ...] = field(default=(), metadata={"stored": False})

    @property
    def floor(self) -> float:
        """The least score with which a row may be kept."""
        return self.cutoff if self.cutoff > _LEAST_CUTOFF else 0.0

    @property
    def rest(self) -> Floats:
        """For each block, a proven bound on the radius of the rows that were not kept.

        It is 0 only if there are none.
        """
        score = np.minimum(self.peak, self.cutoff)
        radius = np.sqrt(score)
        bound = np.maximum(radius / (1 - self.error), radius + self.error * (self.cutoff > 0))
        return np.where(score < OFF_FLAT, bound, np.inf)

    @staticmethod
    def merge(parts: Sequence["Summary"]) -> "Summary":
        """Summaries of different rows under one metric, as one."""
        if len(parts) == 1 and len(parts[0].local_maxima) <= parts[0].most_maxima:
            return parts[0]

        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(part, name) for part in parts])

        boxes = np.array([part.box for part in parts])
        blocks, place = np.unique(joined("blocks"), return_inverse=True)

        def by_block(name: str, combine: np.ufunc) -> np.ndarray:
            values = joined(name)
            combined = np.zeros(len(blocks), values.dtype)
            combine.at(combined, place, values)
            return combined

        maxima = Rows.join(part.local_maxima for part in parts)
        if len(maxima) > (most := parts[0].most_maxima):
            maxima = maxima[largest(scramble(maxima.ids).astype(float), most)]
        return Summary(
            metric=parts[0].metric,
            error=max(part.error for part in parts),
            cutoff=max(part.cutoff for part in parts),
            blocks=blocks,
            complete=by_block("complete", np.add),
            peak=by_block("peak", np.maximum),
            off=by_block("off", np.maximum),
            total=by_block("total", np.add),
            missing=joined("missing"),
            box=np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)]),
            kept=Rows.join(part.kept for part in parts),
            scores=joined("scores"),
            shared=joined("shared"),
            local_maxima=maxima,
            most_maxima=most,
            sketch=tuple(tile for part in parts for tile in part.sketch),
        )

    def keeping(self, top: Scored, floor: float) -> "Summary":
        """With the rows of a `TopK`, whose floor is below 0 unless it may have dropped some."""
        assert top.shared is not None
        cutoff = self.cutoff if floor < 0 else max(self.cutoff, floor, _LEAST_CUTOFF)
        alive = top.scores >= self.floor
        kept = top.rows if alive.all() else top.rows[alive]
        scores, shared = top.scores[alive], top.shared[alive]
        return replace(self, cutoff=cutoff, kept=kept, scores=scores, shared=shared)

    def moved(self, move: "Move") -> "Summary":
        """For a dataset in which blocks have moved, or gone."""
        stays = move.target[self.blocks] >= 0
        order = np.flatnonzero(stays)[np.argsort(move.target[self.blocks[stays]])]
        kept, alive = move.rows(self.kept)
        missing = self.missing[move.target[self.missing[:, 0]] >= 0]
        missing[:, 0] = move.target[missing[:, 0]]
        # A row that stood for copies has gone, and they may remain.
        gone = self.scores[self.shared & ~alive]
        orphaned = max(float(gone.max()), _LEAST_CUTOFF) if len(gone) else 0.0
        return replace(
            self,
            cutoff=max(self.cutoff, orphaned),
            blocks=move.target[self.blocks[order]],
            complete=self.complete[order],
            peak=self.peak[order],
            off=self.off[order],
            total=self.total[order],
            missing=missing,
            kept=kept,
            scores=self.scores[alive],
            shared=self.shared[alive],
            local_maxima=move.rows(self.local_maxima)[0],
            sketch=(),
        )


@dataclass(frozen=True, eq=False)
class Move:
    """Where each block of one listing of a dataset stands in another."""

    starts: Ints  # the id of each old block's first row
    target: Ints  # its new index, or −1 if it is gone
    shift: Ints  # what to add to the ids of its rows

    @staticmethod
    def to(blocks: Sequence[Block], starts: Ints, keys: Sequence[str]) -> "Move":
        """From an earlier listing's starts and keys, matched by content."""
        places: dict[str, list[int]] = defaultdict(list)
        for index in reversed(range(len(blocks))):
            places[blocks[index].key].append(index)
        target = np.array([places[key].pop() if key and places[key] else -1 for key in keys])
        return Move(starts, target, np.array([block.start for block in blocks])[target] - starts)

    def ids(self, ids: Ints) -> Ints:
        """Some rows' new ids, with −1 for each that has gone."""
        blocks = np.searchsorted(self.starts, ids, side="right") - 1
        return np.where(self.target[blocks] >= 0, ids + self.shift[blocks], -1)

    def rows(self, rows: Rows) -> tuple[Rows, Bools]:
        """The rows that remain, with their new ids, and which ones they were."""
        alive = (ids := self.ids(rows.ids)) >= 0
        return Rows(ids[alive], rows.values if alive.all() else rows.values[alive]), alive
