"""Many small groups of rows, fitted in compiled code on all cores.

It takes a group only if it can prove it optimal. The others are marked as odd, for the general
solver, and so are all groups where nothing could be compiled.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.base.threads import cores, ordered_map
from mvce.numerics.linalg import kernel
from mvce.numerics.linalg.metric import Metric

try:
    from mvce.numerics.batch import compiled
except ImportError:
    compiled = None  # type: ignore[assignment]

FOLDS = 5
WIDEST = 48  # columns; past these, the support outgrows a compiled Newton step
ODD = -1  # in place of a rank
FACTS = np.dtype(
    [(name, float) for name in ("rank", "gap", "log_volume", "basis_log_volume", "steps", "limit")]
    + [("excess", float, FOLDS), ("peaks", float, FOLDS)]
)
_LEAST_TASK = 2**15  # values, which repay handing them to a thread
_TASKS = 8  # for each core, so that all end at about the same time


class BatchFits(NamedTuple):
    """What was found of each group and of each row. An odd group has only its rank."""

    matrices: Floats  # groups × (d + 1) × d: the centre, T and F
    facts: np.ndarray  # a record of `FACTS` for each group
    weights: Floats  # of each row, in its group's design
    squares: Floats  # each row's squared distance
    bases: Floats  # if they were asked for, the same as `matrices` for the leverage metric
    scores: Floats  # and the squares under that

    def metric(self, group: int, rank: int, basis: bool = False) -> Metric:
        lines = (self.bases if basis else self.matrices)[group]
        return Metric(lines[0], lines[1 : rank + 1], lines[rank + 1 :])


def is_compiled(dims: int) -> bool:
    """Whether groups of so many columns can be fitted here."""
    return compiled is not None and kernel.NAME != "numpy" and dims <= WIDEST


def fit_groups(
    values: Floats,
    bounds: Ints,
    tol: float,
    centered: bool,
    folds: Ints | None = None,
    share: float = 0.0,
    scored: bool = False,
) -> BatchFits:
    """Fit each group, which has the complete rows from one bound up to the next.

    With `folds`, each is held out in turn. A group's line has its rows in all, of which these may
    be the outermost, and then the place where each fold but the first begins. `share` is that of
    the false alarms, for the limit. `scored` asks for the leverage metric and its scores.
    """
    values, bounds = np.ascontiguousarray(values, float), np.ascontiguousarray(bounds, np.int64)
    (rows, d), count = values.shape, len(bounds) - 1
    lines = np.ascontiguousarray(np.empty((0, FOLDS)) if folds is None else folds, np.int64)
    matrices, facts = np.empty((count, d + 1, d)), np.zeros(count, FACTS)
    bases, scores = np.empty((count * scored, d + 1, d)), np.empty(rows * scored)
    found = BatchFits(matrices, facts, np.zeros(rows), np.empty(rows), bases, scores)
    if not (count and is_compiled(d)):
        facts["rank"] = ODD
        return found

    def some(span: tuple[int, int]) -> None:
        part, ends = slice(*span), bounds[span[0] : span[1] + 1]
        wide = kernel.NAME == "avx2"
        out = matrices[part], facts[part], found.weights, found.squares, bases[part], scores
        compiled.fit(values, d, ends, lines[part], centered, tol, share, wide, *out)

    if (tasks := min(count, values.size // _LEAST_TASK, _TASKS * cores())) <= 1:
        some((0, count))
    else:
        cuts = np.unique(np.searchsorted(bounds, np.linspace(bounds[0], bounds[-1], tasks + 1)))
        list(ordered_map(some, pairwise(cuts.tolist()), cores()))
    return found


def deal(rows: Floats, ids: Ints, piles: Ints, places: Ints, ids_out: Ints, out: Floats) -> None:
    """Copy each row, with its id, to the next place of its pile, and move that place on by one.

    A row whose pile is −1 is left out. All the integers have 64 bits.
    """
    if is_compiled(1):
        compiled.deal(np.asarray(rows, float), ids, piles, places, ids_out, out)
        return
    # NumPy sorts 16-bit numbers by radix, which is several times quicker.
    order = np.argsort(piles.astype(np.int16) if len(places) < 2**15 else piles, kind="stable")
    order = order[np.count_nonzero(piles < 0) :]
    sizes = np.bincount(piles[order], minlength=len(places))
    to = np.arange(len(order)) + (places - np.cumsum(sizes) + sizes)[piles[order]]
    ids_out[to], out[to] = ids[order], rows[order]
    places += sizes
