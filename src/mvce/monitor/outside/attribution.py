"""Which columns put a row outside."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.monitor.outside.envelopes import Envelopes, products
from mvce.numerics.linalg.pivoted_lq import norms
from mvce.results.ellipsoid import Ellipsoid
from mvce.results.result import Result

MOST_COLUMNS = 3
_LEAST_SHARE = 0.02
LOUDEST = 100.0  # a row farther out than this has no more say in what a set of rows is due to
LEAST_VOTES = 0.3  # of the first column's, for another to be named beside it
_MOST_VOTERS = 10_000


class Reasons(NamedTuple):
    """One entry for each row."""

    distance: Floats  # along the flat, and free of overflow
    columns: Ints  # of shape (m, MOST_COLUMNS), padded with −1
    shares: Floats  # of the squared distance, which each of those columns removes


class Attribution:
    """Names the column whose change alone would bring a row nearest, then the next, till it is in.

    The terms of the quadratic form would blame a faulty column's correlated neighbours too, and
    plain z-scores would miss a row that only breaks a relation between columns.
    """

    def __init__(self, envelopes: Envelopes) -> None:
        matrices, dims = envelopes.matrices, len(envelopes.columns)
        self._envelopes = envelopes
        self._scale = norms(matrices.swapaxes(1, 2).reshape(-1, dims)).reshape(-1, dims)
        # Column j is how a change in column j moves a row.
        self._unit = matrices / self._scale[:, None]

    @cached_property
    def _overlap(self) -> Floats:
        return self._unit.swapaxes(1, 2) @ self._unit

    def __call__(self, values: Floats, groups: Ints) -> Reasons:
        """The reasons for complete rows, none of which is at its group's centre."""
        with np.errstate(over="ignore"):
            offsets = (values - self._envelopes.centers[groups]) * self._scale[groups]
        offsets = np.clip(offsets, -1e300, 1e300)
        size = np.abs(offsets).max(axis=1)  # taken out, so that no square overflows
        y = products(self._unit, groups, offsets / size[:, None])
        distance = size * np.linalg.norm(y * self._envelopes.along(groups), axis=1)
        length = np.sqrt(np.einsum("ij,ij->i", y, y))
        excess = 1 - (1 / size / length) ** 2
        slope = products(self._unit.swapaxes(1, 2), groups, y) / length[:, None]
        return Reasons(distance, *self._select(slope, excess, groups))

    def _select(self, slope: Floats, excess: Floats, groups: Ints) -> tuple[Ints, Floats]:
        """Forward selection, for all rows at once, by the steps of a pivoted Cholesky.

        A row leaves once its shares reach its `excess`, the share that lies outside.
        """
        columns = np.full((len(slope), MOST_COLUMNS), -1, np.int32)
        shares = np.zeros(columns.shape)
        rows = np.arange(len(slope))
        length = np.broadcast_to(1.0, slope.shape)  # of the columns' parts that are not yet spanned
        gain = np.square(slope)
        factors: list[Floats] = []
        for step in range(MOST_COLUMNS):
            best = gain.argmax(axis=1)
            share = np.minimum(gain[np.arange(len(rows)), best], 1)
            named = share >= (_LEAST_SHARE if step else 0)
            columns[rows[named], step], shares[rows[named], step] = best[named], share[named]
            go_on = named & (shares[rows].sum(axis=1) < excess[rows]) & (step + 1 < MOST_COLUMNS)
            rows, best, slope, length = rows[go_on], best[go_on], slope[go_on], length[go_on]
            factors = [factor[go_on] for factor in factors]
            pivot = np.arange(len(rows)), best, None
            root = np.sqrt(length[pivot])
            overlap = self._overlap[groups[rows], best]
            factors.append((overlap - sum(f * f[pivot] for f in factors)) / root)
            slope -= factors[-1] * (slope[pivot] / root)
            length -= factors[-1] ** 2
            gain = np.divide(slope**2, length, out=np.zeros(slope.shape), where=length > 1e-10)
        return columns, shares


def columns_at_fault(ellipsoid: Result | Ellipsoid, values: Floats) -> list[str]:
    """The few columns that put some rows outside, the most to blame first. Rows inside are ignored.

    Each row votes for its own columns by their shares, with the log of its distance as its weight.
    So ordinary rows just past the boundary count for little, and one wild row cannot drown many.
    """
    envelopes = Envelopes(ellipsoid)
    square, off = envelopes.metric.measure(values)
    distance = np.where(off <= 1, np.sqrt(np.fmin(square, LOUDEST**2)), LOUDEST)
    voters = np.flatnonzero((distance > 1) & np.isfinite(values).all(axis=1))
    if not len(voters):
        return []
    voters = voters[:: -(-len(voters) // _MOST_VOTERS)]
    _, columns, shares = Attribution(envelopes)(values[voters], np.zeros(len(voters), np.int64))
    weighted = shares * np.log(distance[voters, None])
    votes = np.bincount(columns[columns >= 0], weighted[columns >= 0])
    first = np.argsort(-votes, kind="stable")[:MOST_COLUMNS]
    return [envelopes.columns[j] for j in first if votes[j] >= LEAST_VOTES * votes[first[0]]]
