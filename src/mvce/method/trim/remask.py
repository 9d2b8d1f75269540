"""What a trimmed fit knew, for the next one, which hides other rows."""

from dataclasses import replace

import numpy as np

from mvce.base.arrays import Ints, largest
from mvce.scan.farthest import ranked
from mvce.scan.rows import Rows
from mvce.scan.state import ScanState
from mvce.scan.summary import Move, Summary
from mvce.sources.transforms.mask import Marks, Masked


def hidden_ids(dataset: Masked) -> Ints:
    """The rows that a mask hides, in order."""
    marks = (Marks(b, dataset.blocks[b].start, 0, bits) for b, bits in dataset.bitmaps.items())
    return np.concatenate([some.ids() for some in marks])


def hidden_rows(dataset: Masked) -> Rows | None:
    """The same with their values, in any order, if their ranking was kept."""
    if not (dataset.outliers and (ranking := dataset.outliers.ranking)):
        return None
    summary = ranking.summaries[0]
    return summary.kept[largest(summary.scores, dataset.hidden)]


def remasked(
    state: ScanState, dataset: Masked, earlier: ScanState, keys: tuple[str, ...], hidden: Rows
) -> ScanState:
    """A new state, with the weights and the ellipsoids' summaries of an earlier one.

    Args:
        keys: those of the earlier blocks, without their mask.
        hidden: the rows that the earlier mask hid, of which its summaries say nothing.
    """
    moved = replace(earlier, keys=keys).moved_to(dataset.whole.blocks)
    shown = Move.to(dataset.whole.blocks, earlier.starts, keys).rows(hidden)[0]
    now = hidden_ids(dataset)
    shown = shown[~np.isin(shown.ids, now)]
    blocks = np.searchsorted(state.starts, shown.ids, side="right") - 1
    others = [_swapped(s, now, shown[np.isin(blocks, s.blocks)]) for s in moved.summaries[1:]]
    support = moved.support and moved.support.only(~np.isin(moved.support.rows.ids, now))
    return replace(state, summaries=(state.summaries[0], *others), support=support)


def _swapped(summary: Summary, hidden: Ints, shown: Rows) -> Summary:
    stays, maxima = ~np.isin(summary.kept.ids, hidden), summary.local_maxima
    # A row that stood for copies is hidden, and they may not be.
    orphaned = float(summary.scores[summary.shared & ~stays].max(initial=0))
    return replace(
        summary,
        cutoff=max(summary.cutoff, orphaned),
        kept=Rows.join([summary.kept[stays], shown]),
        scores=np.r_[summary.scores[stays], ranked(*summary.metric.measure(shown.values))],
        shared=np.r_[summary.shared[stays], np.zeros(len(shown), bool)],
        local_maxima=maxima[~np.isin(maxima.ids, hidden)],
    )
