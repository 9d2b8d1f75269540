"""Rows that sum up others, told by arithmetic.

Some rows equal a sum by chance, so each match is weighed. Its evidence is about the number of
digits that agree, over all columns, beyond those that the spacing of a column's values explains.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mvce.arrays import Floats

COLUMNS = 12  # are enough to tell by
_HELD_CELLS = 2**20  # of a longer table, only the sum and the last rows are kept besides
_EDGE = 6  # rows at either end may be a summary
_LEVELS = (1, 2, 3)  # each level of subtotals counts every row once more
_ROUNDING = 0.01  # a sum of rounded numbers may be off by this share
_SURE, _LIKELY = 6, 4.5  # evidence to pass a row over, and to stop and ask
_FEW, _MANY = (
    2.5,
    8,
)  # in typical rows, the size of a sum that is worth a look, and that is no fluke
_FLUKES = 20  # matches in a row with no evidence end a search, as among repeated rows


class Totals(NamedTuple):
    """Some rows, by their place in the table."""

    rows: list[int]
    evidence: float
    sure: bool


class Tally:
    """A table's numbers as they stream by. Rows with none are left out."""

    def __init__(self) -> None:
        self._parts: list[Floats] = []  # the first column is the row's place
        self._count = self._cells = 0
        self._tail: Floats | None = None
        self._between: Floats | float = 0.0  # the sum of the rows that are not held

    def add(self, values: Floats) -> None:
        places = np.arange(self._count, self._count + len(values))
        self._count += len(values)
        values = np.where(np.abs(values) < 1e100, values, np.nan)  # so that no square overflows
        rows = np.column_stack([places, values])[~np.isnan(values).all(axis=1)]
        if self._cells < _HELD_CELLS:
            self._parts.append(rows)
            self._cells += rows.size
        else:
            rows = rows if self._tail is None else np.vstack([self._tail, rows])
            self._between = self._between + np.nansum(rows[:-_EDGE, 1:], axis=0)
            self._tail = rows[-_EDGE:]

    def totals(self, labelled: bool) -> list[Totals]:
        """Every match. Averages count only if rows are `labelled`, since a centre may be data."""
        if not self._cells:
            return []
        held = np.vstack([*self._parts, *([] if self._tail is None else [self._tail])])
        places, found = held[:, 0].astype(int), list[Totals]()
        distinct = _distinct(held[:, 1:])
        X, between = held[:, 1:][:, distinct], (self._between + 0 * distinct)[distinct]
        whole = self._tail is None
        for search in _at_ends, _anywhere, _subtotals, _at_ends:
            if len(X) < 3 or (search is _at_ends and found and not any(t.sure for t in found)):
                continue
            with np.errstate(all="ignore"):
                match = search(_Table(X, between, labelled and whole))
            if match:
                sure = match.sure and (whole or search is not _subtotals)  # the rest are not seen
                found.append(Totals(places[match.rows].tolist(), match.evidence, sure))
                if sure:
                    places, X = np.delete(places, match.rows), np.delete(X, match.rows, axis=0)
            elif not found and search is _subtotals:
                break
        return found


def is_likely(match: Totals) -> bool:
    return match.evidence >= _LIKELY


def _distinct(X: Floats) -> NDArray[np.bool_]:
    """The columns that are no multiple of an earlier one, whose evidence they would only repeat."""
    some = np.abs(np.nan_to_num(X[:: -(-len(X) // 64) or 1]))
    shares = some / np.maximum(some.sum(axis=0), np.finfo(float).tiny)
    alike = np.abs(shares[:, :, None] - shares[:, None]) <= _ROUNDING * shares[:, None]
    return np.asarray(~np.triu(alike.all(axis=0), 1).any(axis=0))


class _Table:
    """Some rows, and what a coincidence among them would look like."""

    def __init__(self, X: Floats, between: Floats, means: bool) -> None:
        self.X, self.means = X, means
        self.Z = np.where(np.isnan(X), 0, X)
        self.sum = self.Z.sum(axis=0) + between
        some = np.sort(self.Z[:: -(-len(X) // 2048)], axis=0)
        steps = np.diff(some, axis=0)
        self.gap = np.where(steps > 1e-12 * np.abs(some[1:]), steps, np.inf).min(axis=0)
        self.spread = 2 * np.median(np.abs(some - np.median(some, axis=0)), axis=0)

    def as_sums(self, x: Floats, sums: Floats, size: Floats) -> tuple[NDArray[np.bool_], Floats]:
        """Which cells agree with some sums, and each row's evidence. `size` is in typical rows."""
        error = np.abs(x - sums)
        agree = (error <= _ROUNDING * np.abs(x)) & (x != 0)
        digits = np.log10(np.abs(x) * size / np.maximum(2 * error, self.gap)).clip(0, 12)
        size = np.where(agree & np.isfinite(size), size, 0)
        evidence = np.where(size > 1.5, digits, 0).sum(axis=-1)
        evidence += 2 * ((error <= 1e-12 * np.abs(x)) & (size > 2 * _FEW)).any(axis=-1)  # exact
        return agree, np.where(size.max(axis=-1) >= _FEW, evidence, np.minimum(evidence, 1))

    def summaries(self, rows: NDArray[np.int64]) -> tuple[Floats, NDArray[np.bool_]]:
        """For some rows as the sum or the mean of all others: evidence, and whether most agree."""
        x, z = self.X[rows], self.Z[rows]
        rest, filled = self.sum - z.sum(axis=0), (z != 0).sum(axis=1)
        size = np.abs(z) * (self.nonzero - (z != 0).sum(axis=0)) / (self.mass - np.abs(z).sum(0))
        levels = np.array(_LEVELS)[:, None, None]
        agrees, evidences = self.as_sums(x, rest / levels, size)
        if evidences.any():  # a huge value that occurs twice, as a sentinel does, sums nothing
            others = np.delete(self.Z, rows, axis=0)
            twins = [np.where(_close(row, others), others, 0).sum(axis=0) for row in z]
            agrees, evidences = self.as_sums(x, (rest - twins) / levels, size)
        best = evidences.argmax(axis=0), np.arange(len(rows))
        error = np.abs(x - rest / (self.count - (~np.isnan(x)).sum(axis=0)))
        central = error <= _ROUNDING * self.spread + 1e-12 * np.abs(x)
        agreeing = (agrees[best] | (central & (z != 0))).sum(axis=1)
        # Among many columns, a few agree by chance.
        evidence = evidences[best] - (2 * agreeing <= filled) * (1 + agrees[best].sum(axis=1))
        if self.means:
            digits = np.log10(self.spread / np.maximum(2 * error, self.gap)).clip(0, 12)
            mean = np.where(central, digits, 0).sum(axis=1) * (central | (z == 0)).all(axis=1)
            evidence = np.maximum(evidence, mean * (mean >= _SURE))  # no harm comes of missing one
        return evidence.clip(0), 2 * agreeing > filled

    @cached_property
    def mass(self) -> Floats:
        return np.asarray(np.abs(self.Z).sum(axis=0))

    @cached_property
    def nonzero(self) -> Floats:
        return np.asarray(np.count_nonzero(self.Z, axis=0))

    @cached_property
    def count(self) -> Floats:
        return np.asarray(np.count_nonzero(~np.isnan(self.X), axis=0))


def _at_ends(table: _Table) -> Totals | None:
    """A few rows at the top or the foot that sum up all the others."""
    n, best = len(table.X), None
    for order in np.arange(n)[::-1], np.arange(n):
        for depth in range(1, min(_EDGE, n - 2) + 1):
            rows = order[:depth]
            if depth > 1 and not _stands_out(table, order[:_EDGE]):
                break
            evidence, most = table.summaries(rows)
            if evidence.max() > (best.evidence if best else 0):
                sure = bool((most & (evidence >= _SURE)).any())
                chosen = (evidence == evidence.max()) | (most & (evidence >= _LIKELY))
                if sure:
                    chosen |= _are_statistics(table, rows)
                best = Totals(rows[chosen].tolist(), evidence.max(), sure)
    return best


def _stands_out(table: _Table, rows: NDArray[np.int64]) -> bool:
    """Whether any of some rows is large enough for a sum, or could be a mean. Most are neither."""
    large = np.abs(table.Z[rows]) * table.nonzero > 1.5 * table.mass
    near = np.abs(table.Z[rows]) > 0.2 * np.abs(table.sum) / 2
    return table.means or bool((large & near).any())


def _are_statistics(table: _Table, rows: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which of some rows beside a total give another statistic of the others, in every column."""
    body = np.delete(table.X, rows, axis=0)
    statistics = np.full((7, body.shape[1]), np.nan)
    for j, column in enumerate(body.T):
        if len(v := column[~np.isnan(column)]) > 1:
            deviations = v.std(), v.std(ddof=1)
            statistics[:, j] = v.min(), v.max(), v.mean(), np.median(v), len(v), *deviations
    x = table.X[rows]
    close = np.abs(x - statistics[:, None]) <= _ROUNDING * table.spread
    return np.asarray((close | np.isnan(x)).all(axis=2).any(axis=0))


def _anywhere(table: _Table) -> Totals | None:
    """The largest row as the sum of all others, as in a sheet that was sorted with its total."""
    row = np.nan_to_num(np.abs(table.Z) / table.mass).sum(axis=1).argmax()
    [evidence], [most] = table.summaries(np.array([row]))
    return Totals([row], evidence, most and evidence >= _SURE) if evidence >= _LIKELY else None


def _subtotals(table: _Table) -> Totals | None:
    """Rows that divide the table into runs, each summed by the row below it, or each above."""
    n = len(table.X)
    below, above = _runs(table, table.Z), _runs(table, table.Z[::-1])
    best = max(below, above._replace(rows=[n - 1 - row for row in above.rows]), key=lambda t: t[1])
    return best if best.sure or best.evidence >= 2 * _LIKELY else None


def _runs(table: _Table, Z: Floats) -> Totals:
    sums, rows, levels = np.cumsum(Z, axis=0) - Z, [], list[Floats]()
    start = flukes = 0
    evidence = largest = 0.0
    while flukes < _FLUKES and (at := _next_sum(Z, sums, start)) is not None:
        run = np.abs(Z[start:at])
        size = np.abs(Z[at]) * np.count_nonzero(run, axis=0) / run.sum(axis=0)
        size[_close(np.abs(Z[at]), run).any(axis=0)] = 1  # a repeat, and no sum
        agree, digits = table.as_sums(Z[at], sums[at] - sums[start], size)
        # Among many runs, each must earn its place, or flukes would add up.
        evidence, largest = evidence + float(digits) - 1, max(largest, size[agree].max())
        flukes = 0 if digits > 1 else flukes + 1
        rows.append(at)
        levels.append(Z[at])
        start = at + 1
        while start < len(Z):  # the next row may sum the last few subtotals
            if not _mostly_equal(Z[start], np.cumsum(levels[::-1][:1000], axis=0)).any():
                break
            rows.append(start)
            start += 1
    covers = len(rows) > 1 and len(Z) - start <= _EDGE
    return Totals(rows, evidence, evidence >= _SURE - 1 and (covers or largest >= _MANY))


def _next_sum(Z: Floats, sums: Floats, start: int) -> int | None:
    """The first row that sums those from `start` on. The search widens, as most runs are short."""
    at, step = start + 2, 256
    if at <= len(Z) and Z[start].any() and ((Z[at - 1] == Z[start]) | (Z[at - 1] == 0)).all():
        return at - 1 if Z[at - 1].any() else None
    while at < len(Z):
        some = slice(at, at + step)
        if (found := _mostly_equal(Z[some], sums[some] - sums[start])).any():
            return at + int(found.argmax())
        at, step = at + step, 4 * step
    return None


def _close(x: Floats, y: Floats) -> NDArray[np.bool_]:
    return np.abs(x - y) < _ROUNDING * np.abs(x)


def _mostly_equal(x: Floats, sums: Floats) -> NDArray[np.bool_]:
    return np.asarray(2 * _close(x, sums).sum(axis=-1) > (x != 0).sum(axis=-1))
