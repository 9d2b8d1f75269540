"""Rows that sum up others, told by arithmetic.

Some rows equal a sum by chance, so each match is weighed. Its evidence is about the number of
digits that agree, over all columns, beyond those that the spacing of a column's values explains.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mvce.base.arrays import Floats, Ints

COLUMNS = 12  # are enough to tell by
SURE, LIKELY = 6, 4.5  # evidence to pass a row over, and to stop and ask
_HELD_CELLS = 2**20  # of a longer table, only the sum and the last and largest rows are kept too
_EDGE, _LARGEST = 9, 256  # so many of them
_LEVELS = (1, 2, 3, 1 / 2, 1 / 3)  # each level of totals counts every row once more
_ROUNDING = 0.01  # a sum of rounded numbers may be off by this share
_FLUKES = 20  # matches in a row with no evidence end a search, as among repeated rows


class Totals(NamedTuple):
    """Some rows, by their place in the table."""

    rows: list[int]
    evidence: float
    sure: bool


class TotalsFinder:
    """Takes a table's numbers as they stream by, and finds the rows that sum the others."""

    def __init__(self) -> None:
        self._parts: list[tuple[Ints, Floats]] = []  # some rows' places, and their values
        self._count = 0
        self._rest: Floats | float = 0.0  # the sum of the rows that are not held

    def add(self, values: Floats) -> None:
        places = np.arange(self._count, self._count + len(values))
        self._count += len(values)
        values = np.where(np.abs(values) < 1e100, values, 0)  # nothing may overflow
        if places[0] * values.shape[1] >= _HELD_CELLS:
            size, held = _sizes(values), places >= self._count - _EDGE
            large = np.flatnonzero(size > 3 * size.mean())
            held[large[np.argsort(size[large])[-_LARGEST:]]] = True
            self._rest = self._rest + ~held @ values
            places, values = places[held], values[held]
        filled = values.any(axis=1)
        self._parts.append((places[filled], values[filled]))

    def totals(self, labelled: bool) -> list[Totals]:
        """Every match. Averages count only if rows are `labelled`, since a centre may be data."""
        places, X = map(np.concatenate, zip(*self._parts, strict=True))
        found, whole = list[Totals](), not np.any(self._rest)
        with np.errstate(all="ignore"):
            telling = _telling(X) if len(X) > 2 else np.zeros(X.shape[1], bool)
            X, rest = X[:, telling], (self._rest + 0 * telling)[telling]
            while len(X) > 2 and X.size:
                table = _Table(X, rest, labelled and whole)
                matches = [table.largest(), table.runs(whole), table.at_end(1), table.at_end(-1)]
                best = max(matches, key=lambda match: (match.sure, match.evidence))
                if best.evidence:
                    found.append(best._replace(rows=places[best.rows].tolist()))
                if not best.sure:
                    break
                places, X = np.delete(places, best.rows), np.delete(X, best.rows, axis=0)
        return found


def _sizes(X: Floats) -> Floats:
    """Each row's share of the table."""
    return np.asarray((size := np.abs(X)) @ (1 / np.maximum(size.sum(axis=0), 1e-300)))


def _telling(X: Floats) -> NDArray[np.bool_]:
    """The columns but for multiples of an earlier one, and powers: 8 is nearly 4 + 2 + 1."""
    some = np.abs(X[:: -(-len(X) // 64)])
    shares = some / np.maximum(some.sum(axis=0), 1e-300)
    alike = np.abs(shares[:, :, None] - shares[:, None]) <= _ROUNDING * shares[:, None]
    telling = ~np.triu(alike.all(axis=0), 1).any(axis=0)
    for j, column in enumerate(X[:2048].T):
        if len(top := np.unique(column)[-4:]) == 4 and top[3] > 1.5 * top[2]:
            telling[j] &= not _close(top[1:] / top[:-1], top[3] / top[2]).all()
    return np.asarray(telling)


class _Table:
    """Three places to look for totals. A missing value is 0 here."""

    def __init__(self, X: Floats, rest: Floats, means: bool) -> None:
        self.X, self.sum, self.means = X, X.sum(axis=0) + rest, means
        some = np.sort(X[:: -(-len(X) // 2048)], axis=0)
        steps, middle = np.diff(some, axis=0), len(some) // 2
        self.gap = np.where(steps > 1e-12 * np.abs(some[1:]), steps, np.inf).min(axis=0)
        self.spread = 2 * np.sort(np.abs(some - some[middle]), axis=0)[middle]

    def digits(self, x: Floats, sums: Floats, row: Floats, others: Floats) -> Floats:
        """Each cell's evidence. It grows as a `row` of totals towers over the largest `others`."""
        error, size = np.abs(x - sums), np.minimum(np.abs(row) / others, 1e4)
        digits = np.log10(np.abs(row) * size / np.maximum(2 * error, self.gap)).clip(1e-9, 12)
        digits += 2 * ((error <= 1e-12 * np.abs(x)) & (size > 5))  # exact, and far out
        return np.where(_close(x, sums) & (others > 0) & ~_close(size, 1), digits, 0)

    def weigh(self, digits: Floats, x: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Each row's evidence, and whether most of its cells agree. Among many, a few would."""
        agreeing = np.count_nonzero(digits, axis=-1)
        most = 2 * agreeing > np.count_nonzero(x, axis=-1)
        return (digits.sum(axis=-1) - ~most * (1 + agreeing)).clip(0), most

    def largest(self) -> Totals:
        """The largest rows, wherever they stand, as the sum of the rest."""
        order = np.argsort(-_sizes(self.X))
        X, count = self.X[order], min(len(order) // 2, 4096)
        top, levels = np.cumsum(X[:count], axis=0), np.array(_LEVELS)[:, None]
        others = np.maximum.accumulate(np.abs(X[::-1]))[::-1][1 : count + 1]
        digits = self.digits(top, (self.sum - top) * levels[:, None], X[:count], others)
        # Of many rows, some number always comes near, so they must also stand apart.
        digits[:, 1:] *= np.abs(X[1:count]) > 1.2 * others[1:]
        evidence, most = self.weigh(digits, top)
        evidence *= np.where(levels < 1, np.arange(count) == 0, np.arange(count) >= levels - 1)
        at = np.unravel_index(evidence.argmax(), evidence.shape)
        return Totals(order[: at[1] + 1].tolist(), evidence[at], most[at] and evidence[at] >= SURE)

    def at_end(self, step: int) -> Totals:
        """The first or last few rows as the sum, the mean or other statistics of the rest."""
        X, depth = self.X[::step], min(_EDGE, len(self.X) - 2)
        x, others = X[:depth], np.abs(X[depth:]).max(axis=0)
        rest = (self.sum - np.cumsum(x, axis=0))[:, None]  # by depth, and then by row
        others = np.maximum.accumulate(np.abs([others, *x[:0:-1]]))[::-1, None]
        sums = self.digits(x, rest, x, others)
        error = np.abs(x - rest / (len(X) - 1 - np.arange(depth))[:, None, None])
        means = np.log10(self.spread / np.maximum(2 * error, self.gap)).clip(1e-9, 12)
        means = np.where((error <= _ROUNDING * self.spread) & (x != 0) & (sums == 0), means, 0)
        evidence, most = self.weigh(sums + 1e-9 * (means > 0), x)
        if self.means:  # no harm comes of missing one, so it is sure or nothing
            mean = means.sum(axis=-1) * ((means > 0) | (x == 0)).all(axis=-1)
            evidence = np.maximum(evidence, mean * (mean >= SURE))
        at = np.unravel_index(np.tril(evidence).argmax(), evidence.shape)
        rows, sure = [int(at[1])], most[at] and evidence[at] >= SURE
        if sure and at[0]:
            body = np.where(X[at[0] + 1 :], X[at[0] + 1 :], np.nan)
            rows += np.flatnonzero(self._are_statistics(x[: at[0] + 1], body)).tolist()
        return Totals(np.arange(len(X))[::step][rows].tolist(), evidence[at], sure)

    def _are_statistics(self, x: Floats, body: Floats) -> NDArray[np.bool_]:
        known = np.full((10, body.shape[1]), np.nan)
        for j, column in enumerate(body.T):
            if len(v := column[~np.isnan(column)]) > 1:
                quartiles = np.percentile(v, range(0, 101, 25))
                known[:, j] = *quartiles, v.sum(), v.mean(), len(v), v.std(), v.std(ddof=1)
        close = np.abs(x - known[:, None]) <= _ROUNDING * self.spread
        return np.asarray((close | (x == 0)).all(axis=2).any(axis=0))

    def runs(self, whole: bool) -> Totals:
        """Rows that divide the table into runs, each summed by the row below it, or each above."""
        matches = []
        for step in 1, -1:
            rows, evidence, ends = self._runs(self.X[::step])
            sure = whole and evidence >= SURE - 1 and ends
            places = [row if step == 1 else len(self.X) - 1 - row for row in rows]
            matches.append(Totals(places, evidence * (sure or evidence >= 2 * LIKELY), sure))
        return max(matches, key=lambda match: (match.sure, match.evidence))

    def _runs(self, X: Floats) -> tuple[list[int], float, bool]:
        """Also whether they reach the table's end, or else are too long to be flukes."""
        sums, rows, levels = np.cumsum(X, axis=0) - X, [], list[Floats]()
        start = flukes = 0
        evidence, long = 0.0, False
        while flukes < _FLUKES and (at := _next_sum(X, sums, start)) is not None:
            others = np.abs(X[start:at]).max(axis=0)
            digits = self.digits(X[at], sums[at] - sums[start], X[at], others)
            # Among many runs, each must earn its place, or flukes would add up.
            evidence += digits.sum() - 1
            flukes = 0 if digits.sum() > 1 else flukes + 1
            long |= bool((np.abs(X[at]) > 5 * others)[digits > 0].any())
            rows.append(at)
            levels.append(X[at])
            start = at + 1
            while start < min(len(X), at + _EDGE):  # the next rows may sum the last few subtotals
                if not _mostly_equal(X[start], np.cumsum(levels[:-1000:-1], axis=0)).any():
                    break
                rows.append(start)
                start += 1
        return rows, evidence, long or (len(rows) > 1 and len(X) - start <= _EDGE)


def _next_sum(X: Floats, sums: Floats, start: int) -> int | None:
    """The first row that sums those from `start` on. The search widens, as most runs are short."""
    at, step = start + 2, 256
    if at <= len(X) and ((X[at - 1] == X[start]) | (X[at - 1] == 0)).all():
        return at - 1
    while at < len(X):
        some = slice(at, at + step)
        if (found := _mostly_equal(X[some], sums[some] - sums[start])).any():
            return at + int(found.argmax())
        at, step = at + step, 4 * step
    return None


def _close(x: Floats, y: Floats | float) -> NDArray[np.bool_]:
    return np.asarray(np.abs(x - y) < _ROUNDING * np.abs(x))


def _mostly_equal(x: Floats, sums: Floats) -> NDArray[np.bool_]:
    return np.asarray(2 * _close(x, sums).sum(axis=-1) > (x != 0).sum(axis=-1))
