"""Every group's fit. It reads the new blocks, and then those of the groups that need all rows."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Bools, Ints
from mvce.base.errors import InputError, first_few
from mvce.base.keys import Key
from mvce.base.options import Options
from mvce.method.groups.fitter import FitAlone, Fitter, outside
from mvce.method.groups.rows import GroupRows
from mvce.method.groups.split import split
from mvce.method.groups.spool import COMPLETE, Piece, Spool
from mvce.method.groups.state import GroupState, PackedGroups, unpack
from mvce.method.limits.history import FOLDS
from mvce.scan.dataset import Dataset
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner
from mvce.scan.sizes import sample_cap
from mvce.scan.summary import Move
from mvce.sources.transforms.subset import arrived

# The shares of the memory that the libraries leave.
_SPOOLED, _GATHERED, _KEPT = 1 / 4, 1 / 32, 1 / 12
_UNSPOOLED = 80 * 2**20  # bytes, which the readers and the results of a small budget need
_MOST_KEPT = 0.25  # of a large group's rows; those farther in are proven inside with ease


class Solved(NamedTuple):
    """The groups, by their numbers. One with no complete row has no state."""

    keys: list[Key]
    states: dict[int, GroupState]
    counts: Ints  # see `spool.COMPLETE`
    solved: int  # the groups that have a new ellipsoid
    iterations: int  # of the solver, on those
    rounds: int  # of reading
    arrivals: dict[int, tuple[int, int]] | None  # new rows, and those outside the last ellipsoid


class GroupSolver:
    """One run over a `Labelled` dataset whose labels are the keys. `read` comes before `solve`."""

    def __init__(
        self,
        scanner: Scanner,
        options: Options,
        alone: FitAlone,
        earlier: PackedGroups | None,
        *,
        persistent: bool,
    ) -> None:
        self._scanner, self._earlier = scanner, earlier
        dataset, budget = scanner.dataset, scanner.budget
        budget.require_dims(dataset.label, dataset.rows)
        self._free = budget.memory - budget.libraries
        self._row_bytes = 8 * (budget.dims + 1)
        self._fitter = Fitter(
            dataset.columns, options, alone, self._allowance if persistent else None
        )
        self._by = f"{', '.join(map(repr, options.by or ()))} in {dataset.label}"
        self._spool: Spool | None = None

    def read(self) -> int:
        """Sort the rows of the new blocks by group. Returns how many groups there are."""
        self.close()  # a retry starts afresh
        dataset = self._scanner.dataset
        keys, self._old, self._counts, self._gone, self._new = _moved(self._earlier, dataset)
        gone = len(keys) - len(np.unique(self._counts[:, 0]))
        room = int(_SPOOLED * max(self._free - _UNSPOOLED, 0))
        spool = self._spool = Spool(len(dataset.columns), room, self._by, keys)

        def add(piece: Piece) -> None:
            spool.add(piece)
            spool.require_few(gone)

        split(self._scanner, np.flatnonzero(self._new).tolist(), add)
        self._counts, spool.counts = np.concatenate([self._counts, *spool.counts]), []
        self._totals = total_of(self._counts, COMPLETE, len(spool.keys))
        return int(np.count_nonzero(self._totals))

    def solve(self) -> Solved:
        """Fit the groups that have changed."""
        if self._spool is None:  # an attempt has failed
            self.read()
        assert self._spool is not None
        with closing(self):
            return self._solve(self._spool)

    def close(self) -> None:
        if self._spool:
            self._spool.close()
        self._spool = None

    def _solve(self, spool: Spool) -> Solved:
        old, totals, sizes = self._old, self._totals, spool.sizes()
        gone = np.r_[self._gone, np.zeros(len(totals) - len(self._gone), np.int64)]
        changed = (totals > 0) & (sizes + gone > 0)
        states = {group: old[group] for group in np.flatnonzero((totals > 0) & ~changed).tolist()}
        is_new, edges = self._arrived(), self._edges()
        arrivals: dict[int, tuple[int, int]] = {}

        def update(group: int, rows: Rows | GroupRows) -> GroupState | None:
            if group in old:
                parts = [rows] if isinstance(rows, Rows) else rows.parts()
                counts = [(0, 0)]
                for new in (part[is_new(part.ids)] for part in parts):
                    counts.append((len(new), len(outside(old[group].fit.ellipsoid, new))))
                arrivals[group] = sum(n for n, _ in counts), sum(n for _, n in counts)
            if sizes[group] == totals[group]:
                return self._fitter.fit(rows)
            if not isinstance(rows, Rows):
                return None
            total = int(totals[group])
            return self._fitter.refit(old[group], rows, total, int(gone[group]), edges(group))

        found = dict(self._each(spool, changed, update))
        if unproven := [group for group, state in found.items() if state is None]:
            cells = self._counts[(self._counts[:, 2] == COMPLETE) & ~self._new[self._counts[:, 1]]]
            blocks = np.unique(cells[np.isin(cells[:, 0], unproven), 1])
            # Other groups that lie wholly in those blocks get a fresh bound for the same read.
            spool.only = changed & (sizes < totals)
            spool.only[cells[~np.isin(cells[:, 1], blocks), 0]] = False
            spool.only[
                [g for g, s in found.items() if s and not (s.remainder and _moved_on(s))]
            ] = False
            split(self._scanner, blocks.tolist(), spool.add)
            found.update(self._each(spool, spool.only, lambda _, rows: self._fitter.fit(rows)))
        states.update((group, state) for group, state in found.items() if state)
        if not states:
            raise _no_complete_row(self._scanner.dataset, self._counts)
        fits = {group: state.fit for group, state in states.items()}
        steps = [
            f.iterations
            for g, f in fits.items()
            if g not in old or f.ellipsoid is not old[g].fit.ellipsoid
        ]
        counted = arrivals if self._earlier else None
        return Solved(
            spool.keys, states, self._counts, len(steps), sum(steps), 1 + bool(unproven), counted
        )

    def _each(
        self,
        spool: Spool,
        chosen: Bools,
        work: Callable[[int, Rows | GroupRows], GroupState | None],
    ) -> Iterator[tuple[int, GroupState | None]]:
        """Work on some groups, with each one's rows in the spool. Small ones come together."""
        sizes, most = spool.sizes(), int(_GATHERED * self._free) // self._row_bytes
        large, ends = sizes > most, np.cumsum(sizes)
        batches: dict[tuple[int, int], list[int]] = defaultdict(list)
        between = np.cumsum(large)
        for group in np.flatnonzero(chosen & ~large).tolist():
            batches[between[group], ends[group] // most].append(group)

        def every() -> Iterator[tuple[int, GroupState | None]]:
            for some in batches.values():  # on one thread, as a small fit mostly holds the GIL
                for group, rows in zip(some, spool.gathered(some), strict=True):
                    yield group, work(group, rows)
            for group in np.flatnonzero(chosen & large).tolist():
                yield group, work(group, GroupRows.spooled(self._fitter.columns, spool, group))

        done, total = 0, int(self._totals[chosen].sum())
        for group, state in every():
            done += int(self._totals[group])
            if self._scanner.progress:
                self._scanner.progress("solve groups", done, total)
            yield group, state

    def _allowance(self, rows: int) -> int:
        """An equal share of the room, or one by size if that is more."""
        room = _KEPT * self._free / self._row_bytes
        equal = min(room / len(self._totals), 2 * sample_cap(self._scanner.budget))
        return int(max(equal, rows * min(_MOST_KEPT, room / self._scanner.dataset.rows)))

    def _arrived(self) -> Callable[[Ints], Bools]:
        """Tells which rows are of new blocks. A window's edge is read again, and is not new."""
        dataset, known = self._scanner.dataset, self._earlier.blocks if self._earlier else ()
        fresh, starts = arrived(known, dataset), dataset.starts
        return lambda ids: fresh[np.searchsorted(starts, ids, side="right") - 1]

    def _edges(self) -> Callable[[int], Ints]:
        """Gives the ids that cut a group into folds, judged from its rows in each block."""
        cells = self._counts[self._counts[:, 2] == COMPLETE] if self._old else self._counts[:0]
        cells = cells[np.lexsort((cells[:, 1], cells[:, 0]))]
        starts = np.r_[self._scanner.dataset.starts, self._scanner.dataset.rows]
        bounds = np.searchsorted(cells[:, 0], np.arange(len(self._totals) + 1))

        def of_group(group: int) -> Ints:
            blocks, counts = cells[bounds[group] : bounds[group + 1], 1::2].T
            ends = np.cumsum(counts, dtype=float)
            places = np.arange(1, FOLDS) * ends[-1] / FOLDS
            at = np.searchsorted(ends, places)
            first, last = starts[blocks[at]], starts[blocks[at] + 1]
            ids: Ints = (last - (last - first) * (ends[at] - places) / counts[at]).astype(np.int64)
            return ids

        return of_group


def total_of(counts: Ints, what: int, groups: int) -> Ints:
    """One kind of count for each group, over all blocks."""
    some = counts[counts[:, 2] == what]
    return np.bincount(some[:, 0], some[:, 3], groups).astype(np.int64)


def _no_complete_row(dataset: Dataset, counts: Ints) -> InputError:
    columns = (repr(dataset.columns[j]) for j in np.unique(counts[counts[:, 2] >= 0, 2]))
    return InputError(
        f"{dataset.label} has no complete row: each has a null, NaN or infinity, in "
        f"{first_few(columns)}. Leave some out with --exclude."
    )


def _moved_on(state: GroupState) -> bool:
    return bool(state.remainder and not state.remainder.metric.same(state.fit.ellipsoid))


def _moved(
    earlier: PackedGroups | None, dataset: Dataset
) -> tuple[list[Key], dict[int, GroupState], Ints, Ints, Bools]:
    """An earlier run's keys, states and counts; each group's rows gone; and the new blocks."""
    new = np.ones(len(dataset.blocks), bool)
    if earlier is None:
        return [], {}, np.empty((0, 4), np.int32), np.empty(0, np.int64), new
    move = Move.to(dataset.blocks, earlier.starts, earlier.blocks)
    new[move.target[move.target >= 0]] = False
    groups = unpack(earlier, Rows(move.ids(earlier.rows.ids), earlier.rows.values))
    stays = move.target[earlier.counts[:, 1]] >= 0
    counts = earlier.counts[stays]
    counts[:, 1] = move.target[counts[:, 1]]
    states = {group: state for group, (_, state) in enumerate(groups) if state}
    gone = total_of(earlier.counts[~stays], COMPLETE, len(groups))
    return [key for key, _ in groups], states, counts, gone, new
