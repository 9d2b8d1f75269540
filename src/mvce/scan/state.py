"""What is known of a dataset without reading it again, within a run and from one to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mvce.base.arrays import Bools, Floats, Ints
from mvce.numerics.linalg.metric import Metric
from mvce.scan.dataset import Block
from mvce.scan.rows import Rows
from mvce.scan.summary import Move, Summary

_MOST_SUMMARIES = 16  # each costs an eigenproblem whenever blocks are screened


@dataclass(frozen=True, eq=False)
class Weighted:
    """Rows with positive weights that sum to 1, heaviest first."""

    rows: Rows
    weights: Floats

    def only(self, which: Bools) -> "Weighted | None":
        """Some of the rows, with weights that sum to 1 again; None if there are none."""
        weights = self.weights[which]
        return Weighted(self.rows[which], weights / weights.sum()) if len(weights) else None


@dataclass(frozen=True, eq=False)
class ScanState:
    """The pilot and the summaries of one listing of a dataset."""

    starts: Ints  # the id of each block's first row
    keys: tuple[str, ...]  # each block's content key
    pilot: Rows
    piloted: np.ndarray  # which blocks were there when the pilot was drawn
    summaries: tuple[Summary, ...]  # the first has the leverage metric and covers every block
    persistent: bool  # whether it is kept for a refresh, which repays holding more rows
    drifting: bool = False  # whether rows lie far nearer their neighbours than the other rows
    support: Weighted | None = None  # of the last result
    ellipsoid: Metric | None = None  # the last result's, as stored

    @property
    def held(self) -> list[Rows]:
        """Every row in memory. A row may be in several of these."""
        scanned = [
            rows for summary in self.summaries for rows in (summary.kept, summary.local_maxima)
        ]
        return [self.pilot, *scanned]

    def plus(self, summary: Summary) -> "ScanState":
        """With a new summary, which replaces what earlier ellipsoids' said of its blocks."""
        first, *others = self.summaries
        target = np.arange(len(self.starts))
        target[summary.blocks] = -1
        without = Move(self.starts, target, np.zeros(len(target), np.int64))
        others = [other.moved(without) for other in others]
        others = sorted(filter(_covers_some, others), key=lambda other: -other.complete.sum())
        return replace(self, summaries=(first, *others[: _MOST_SUMMARIES - 2], summary))

    def moved_to(self, blocks: Sequence[Block]) -> "ScanState":
        """What still holds in a new listing. Its new blocks are then in no summary."""
        move = Move.to(blocks, self.starts, self.keys)
        target, starts = move.target, np.array([block.start for block in blocks])
        piloted = np.zeros(len(blocks), bool)
        piloted[target[self.piloted & (target >= 0)]] = True
        support = None
        if self.support is not None:
            rows, alive = move.rows(self.support.rows)
            weights = self.support.weights[alive]
            support = Weighted(rows, weights / weights.sum()) if len(rows) else None
        first, *others = (summary.moved(move) for summary in self.summaries)
        return replace(
            self,
            starts=starts,
            keys=tuple(block.key for block in blocks),
            pilot=move.rows(self.pilot)[0],
            piloted=piloted,
            summaries=(first, *filter(_covers_some, others)),
            support=support,
        )


def _covers_some(summary: Summary) -> bool:
    return len(summary.blocks) > 0
