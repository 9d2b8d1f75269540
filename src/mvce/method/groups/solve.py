"""Every group's fit. It reads the new blocks, and then those of the groups that need all rows."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import closing
from itertools import chain
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Bools, Ints
from mvce.base.errors import InputError, first_few
from mvce.base.keys import Key
from mvce.base.options import Options
from mvce.base.threads import cores, ordered_map
from mvce.method.groups.batch import Batch
from mvce.method.groups.fitter import Change, FitAlone, Fitter, outside
from mvce.method.groups.rereads import Rereads
from mvce.method.groups.rows import GroupRows
from mvce.method.groups.split import split
from mvce.method.groups.spool import COMPLETE, Piece, Spool
from mvce.method.groups.state import GroupState, PackedGroups, unpack
from mvce.scan.dataset import Dataset
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner
from mvce.scan.sizes import sample_cap
from mvce.scan.summary import Move
from mvce.sources.transforms.subset import arrived

# The shares of the memory that the libraries leave.
_SPOOLED, _GATHERED, _KEPT = 1 / 4, 1 / 64, 1 / 12
_SPOOLED_IN_A_HOME = 1 / 16  # beside the last version, its checkpoint, and those in the making
_GROUP_BYTES = 40_000  # for each group, in those two versions and the text of their JSON
_UNSPOOLED = 80 * 2**20  # bytes, which the readers and the results of a small budget need
_AT_ONCE = 2**21  # values; a larger group is quicker through the stages
_REFITS = 256  # groups at a time; once some must be read again, the others are spared the attempt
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
        keys, self._old, self._counts, self._gone, self._new = _carried_over(self._earlier, dataset)
        gone = len(keys) - len(np.unique(self._counts[:, 0]))
        share = _SPOOLED_IN_A_HOME if self._fitter.allowance else _SPOOLED
        room = int(share * max(self._free - _UNSPOOLED, 0))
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
        arrivals: dict[int, tuple[int, int]] = {}
        all_new, blocks = changed & (sizes == totals), []
        found: dict[int, GroupState] = {}
        if old:
            found, rereads = self._refit(spool, changed, all_new, gone, arrivals)
            blocks = rereads.blocks
        if blocks:
            # Other groups that lie wholly in those blocks get a fresh bound for the same read.
            spool.only = np.zeros(len(totals), bool)
            for group in np.flatnonzero(changed & ~all_new).tolist():
                state = found.get(group)
                if state is None or (_has_old_bound(state) and rereads.covers(group)):
                    spool.only[group] = True
                    found.pop(group, None)
            split(self._scanner, blocks, spool.add)
            all_new |= spool.only
        states.update(found)
        states.update(self._fit(spool, all_new))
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
            spool.keys, states, self._counts, len(steps), sum(steps), 1 + bool(blocks), counted
        )

    def _fit(self, spool: Spool, chosen: Bools) -> dict[int, GroupState]:
        """Fit some groups, each of which has all its rows in the spool."""
        states: dict[int, GroupState] = {}
        done, total, sizes = 0, int(self._totals[chosen].sum()), spool.sizes()

        def fit(groups: list[int]) -> list[GroupState]:
            return self._fitter.fit_all(Batch(*spool.gathered(groups, sizes[groups])))

        batches, large = self._batches(spool, chosen)
        # One batch is gathered while another is fitted. The stages would only fight for the GIL.
        threads = 1 if self._fitter.is_staged or len(batches) < 2 else min(cores(), 2)
        alone = ([self._fitter.fit_alone(self._spooled(spool, group))] for group in large)
        every = chain(ordered_map(fit, batches, threads), alone)
        for groups, found in zip([*batches, *([group] for group in large)], every, strict=True):
            states.update(zip(groups, found, strict=True))
            done += int(self._totals[groups].sum())
            if self._scanner.progress:
                self._scanner.progress("solve groups", done, total)
        return states

    def _refit(
        self,
        spool: Spool,
        changed: Bools,
        all_new: Bools,
        gone: Ints,
        arrivals: dict[int, tuple[int, int]],
    ) -> tuple[dict[int, GroupState], Rereads]:
        """Hold the spool's rows against the last fits, and refit the groups that have old rows."""
        rereads = Rereads(self._scanner.dataset, self._counts, self._new, len(changed))
        known, is_new = np.isin(np.arange(len(changed)), list(self._old)), self._arrived()
        found: dict[int, GroupState] = {}
        sizes = spool.sizes()

        def count(group: int, parts: Iterable[Rows]) -> bool:
            """Note a group's arrivals, and tell whether any of the rows lies outside."""
            new = out = every = 0
            for part in parts:
                ids = outside(self._old[group].fit.ellipsoid, part).ids
                new, out = new + int(is_new(part.ids).sum()), out + int(is_new(ids).sum())
                every += len(ids)
            arrivals[group] = new, out
            return every > 0

        batches, large = self._batches(spool, changed & known)
        for group in large:
            count(group, self._spooled(spool, group).parts())
            if not all_new[group]:
                rereads.add(group)
        for groups in batches:
            rows, changes = Batch(*spool.gathered(groups, sizes[groups])), {}
            for place, group in enumerate(groups):
                escaped = count(group, [new := rows.group(place)])
                if not all_new[group]:
                    counts = int(self._totals[group]), int(gone[group])
                    edges = rereads.edges(group)
                    changes[group] = Change(self._old[group], new, *counts, edges, escaped)
                if len(changes) == _REFITS or place == len(groups) - 1:
                    found.update(self._fitter.refit_all(changes, rereads))
                    changes = {}
        return found, rereads

    def _batches(self, spool: Spool, chosen: Bools) -> tuple[list[list[int]], list[int]]:
        """Some groups: the small ones in batches that fit in memory, and the large ones."""
        sizes, most = spool.sizes(), int(_GATHERED * self._free) // self._row_bytes
        large, ends = sizes > min(most, _AT_ONCE // len(self._fitter.columns)), np.cumsum(sizes)
        batches: dict[tuple[int, int], list[int]] = defaultdict(list)
        places = list(zip(np.cumsum(large).tolist(), (ends // most).tolist(), strict=True))
        for group in np.flatnonzero(chosen & ~large).tolist():
            batches[places[group]].append(group)
        return list(batches.values()), np.flatnonzero(chosen & large).tolist()

    def _spooled(self, spool: Spool, group: int) -> GroupRows:
        return GroupRows.spooled(self._fitter.columns, spool, group)

    def _allowance(self, rows: int) -> int:
        """An equal share of the room, or one by size if that is more."""
        free = max(self._free - _GROUP_BYTES * len(self._totals), self._free / 2)
        room = _KEPT * free / self._row_bytes
        equal = min(room / len(self._totals), 2 * sample_cap(self._scanner.budget))
        return int(max(equal, rows * min(_MOST_KEPT, room / self._scanner.dataset.rows)))

    def _arrived(self) -> Callable[[Ints], Bools]:
        """Tells which rows are of new blocks. A window's edge is read again, and is not new."""
        dataset, known = self._scanner.dataset, self._earlier.blocks if self._earlier else ()
        fresh, starts = arrived(known, dataset), dataset.starts
        return lambda ids: fresh[np.searchsorted(starts, ids, side="right") - 1]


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


def _has_old_bound(state: GroupState) -> bool:
    """Whether the rows that are not kept are bounded under an earlier ellipsoid than its own."""
    return bool(state.remainder and not state.remainder.metric.same(state.fit.ellipsoid))


def _carried_over(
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
