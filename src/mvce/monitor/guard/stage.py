"""The guard: find the held rows again, judge the new ones, and say which stay out.

No list of new files is needed. A version covers every row that it did not hold or trim, so any
other row outside it is new. What the last run remembers only spares reading its blocks again.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np

from mvce.base.arrays import Bools, Ints
from mvce.base.errors import InputError, first_few
from mvce.base.io.arrow import to_arrow
from mvce.base.keys import KeyIndex, group_text
from mvce.base.options import Options
from mvce.monitor.guard.held import FACTS, HeldRows
from mvce.monitor.guard.identity import paired, value_hashes
from mvce.monitor.guard.rule import is_abnormal
from mvce.monitor.guard.search import Search
from mvce.monitor.outside.attribution import columns_at_fault
from mvce.monitor.outside.envelopes import Envelopes
from mvce.monitor.outside.find_outside import FindOutside, Tally
from mvce.monitor.outside.found import Found
from mvce.monitor.outside.outside_rows import OutsideRows
from mvce.results.groups import fits_of, key_of
from mvce.results.incident import Incident
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.scan.dataset import Dataset
from mvce.scan.scanner import Scanner, Together
from mvce.scan.summary import Move
from mvce.sources.transforms.subset import arrived

_NONE = np.empty(0, np.int64)
_COPIES = 8  # of a row outside, from the scan to the version's file


@dataclass(frozen=True, eq=False)
class Listing:
    """The blocks that a version was made from, and where in them its held and trimmed rows lie."""

    starts: Ints
    keys: tuple[str, ...]
    held: Ints = field(default_factory=_NONE.copy)  # ids, in the order of the version's files
    trimmed: Ints = field(default_factory=_NONE.copy)


class Action(NamedTuple):
    """What a user has asked of a run, besides a refresh."""

    accept: list[str] | None = None  # the groups whose held rows are normal; none stands for all
    revert: int | None = None  # the version outside which every row is to be held


class Standard(NamedTuple):
    """The version that rows are held against."""

    result: Version
    trimmed: Ints | None  # the hashes of the rows that it trimmed; None if it did not store them


class Guarded(NamedTuple):
    """What stays out of the next version."""

    held: HeldRows | None
    ids: Ints  # of those rows
    incidents: list[Incident]
    action: Action = Action()


NOTHING_HELD = Guarded(None, _NONE, [])


@dataclass(frozen=True)
class Guard:
    """One run of the guard. The scanner's dataset is `dataset`, with its labels if it has any."""

    dataset: Dataset
    scanner: Scanner
    options: Options
    version: int  # the one that the run may add
    action: Action

    def __call__(
        self, standard: Standard | None, held: HeldRows | None, listing: Listing | None
    ) -> Guarded:
        """`held` and `listing` are the last version's. With no standard, no new row is judged."""
        known: Ints = np.full(len(held or ()), -1)
        trimmed: Ints = _NONE
        unseen = np.ones(len(self.dataset.blocks), bool)
        if listing and len(listing.held) == len(known):
            move = Move.to(self.dataset.blocks, listing.starts, listing.keys)
            unseen[move.target[move.target >= 0]] = False
            known, trimmed = (move.ids(ids) for ids in (listing.held, listing.trimmed))
        if reverting := self.action.revert is not None:
            unseen[:], known, trimmed = True, np.full(len(known), -1), _NONE
        search = Search(self.dataset, self.options, held, known)
        tally = self._scan(standard, search, unseen)
        kept, ids = search.rows()
        stays = np.flatnonzero(~self._accepted(kept))
        parts = [(kept[stays], ids[stays])] if kept and len(stays) else []
        incidents: list[Incident] = []
        if standard and tally:
            found = self._fresh(standard, tally, ids, trimmed, listing)
            if not reverting:
                found, incidents = self._judged(
                    standard, tally, found, parts[0][0] if parts else None
                )
            if len(found):
                parts.append((self._held(found, standard), found.rows.ids))
        self.dataset.check_unchanged()
        if not parts:
            return NOTHING_HELD
        rows, ids = HeldRows.join([p for p, _ in parts]), np.concatenate([i for _, i in parts])
        return Guarded(rows, ids, incidents)

    def _scan(self, standard: Standard | None, search: Search, unseen: Bools) -> Tally | None:
        blocks = np.flatnonzero(unseen).tolist()
        if not blocks or not (standard or len(search.job.hashes)):
            return None
        if standard is None:
            search.take(self.scanner.run(search.job, "guard", blocks))
            return None
        job = FindOutside(Envelopes(standard.result), keep=True, labels=list(self.options.labels))
        both = Together((job, search.job))
        tally, candidates = self.scanner.run(both, "guard", blocks)
        search.take(candidates)
        budget, outside = self.scanner.budget, int(tally.outside.sum())
        if (needed := _COPIES * 8 * (budget.dims + 8) * outside) > budget.memory:
            raise InputError(
                f"{outside:,} rows of {self.dataset.label} lie outside version "
                f"{standard.result.version}, which is more than the guard can hold in memory. "
                f"Raise --memory to {needed // 2**20 + 1}MiB, or run once without --guard to let "
                "the new ones in."
            )
        return cast(Tally, tally)

    def _accepted(self, kept: HeldRows | None) -> Bools:
        """Which of the rows that were found again the user lets in."""
        if not kept or (wanted := self.action.accept) is None:
            return np.zeros(len(kept or ()), bool)
        keys, places = kept.groups
        chosen = np.array([not wanted or group_text(key) in wanted for key in keys])
        return chosen[places]

    def _fresh(
        self, standard: Standard, tally: Tally, known: Ints, placed: Ints, listing: Listing | None
    ) -> Found:
        """The rows outside that no version has seen. `placed` says where its trimmed rows are."""
        parts = list(tally.found.drain()) or [Found.none(len(standard.result.columns))]
        found = Found.join(parts)
        new = ~np.isin(found.rows.ids, known)
        if (hashes := standard.trimmed) is not None:
            lost, places = hashes[placed < 0] if len(placed) else hashes, np.flatnonzero(new)
            new[places[paired(lost, value_hashes(found.rows.values[places]))[1]]] = False
        elif self.action.revert is None:  # then only a row's block can tell that it is new
            trims = np.array([group.rows_trimmed > 0 for group in fits_of(standard.result)])
            blocks = np.searchsorted(self.dataset.starts, found.rows.ids, side="right") - 1
            new &= ~trims[found.groups] | (
                listing is not None and arrived(listing.keys, self.dataset)[blocks]
            )
        return found[new]

    def _judged(
        self, standard: Standard, tally: Tally, found: Found, still: HeldRows | None
    ) -> tuple[Found, list[Incident]]:
        """The rows of the groups whose batch is abnormal, and an incident for each such group."""
        results, order = fits_of(standard.result), np.argsort(found.groups, kind="stable")
        repeats, stated = _incidents_held(still, results), self.options.changed()
        incidents, out = [], np.zeros(len(found), bool)
        for rows in np.split(order, np.flatnonzero(np.diff(found.groups[order])) + 1):
            if not len(rows) or (last := results[group := found.groups[rows[0]]]).learning:
                continue
            distances, batch = found.distance[rows], int(tally.rows[group])
            # After a compaction the old rows are read again, and the gain is nearer the truth.
            if batch - last.rows >= len(rows) and batch < 2 * last.rows:
                batch -= last.rows
            given = self.options.alarm_at
            limit = given if isinstance(given, float) else last.alarm_at
            if not is_abnormal(distances, batch, replace(last, options=stated, alarm_at=limit)):
                continue
            out[rows], farthest = True, float(distances.max())
            incident = Incident(
                key=last.key,
                rows=len(rows),
                distance=farthest if np.isfinite(farthest) else None,
                columns=columns_at_fault(last, found.rows.values[rows]),
            )
            if repeats[group]:
                incident["repeats"] = len(repeats[group])
            incidents.append((np.log(np.minimum(distances, 1e6)).sum(), incident))
        incidents.sort(key=lambda pair: -pair[0])
        return found[out], [incident for _, incident in incidents]

    def _held(self, found: Found, standard: Standard) -> HeldRows:
        table = OutsideRows(self.dataset, Envelopes(standard.result)).table(found)
        facts = table.select(FACTS[1:]).add_column(
            0, FACTS[0], to_arrow(np.full(len(found), self.version))
        )
        by = list(self.options.by or ())
        return HeldRows(facts, found.labels, found.rows.values, standard.result.columns, by)


def require_held(held: HeldRows | None, groups: Iterable[str], dataset: str) -> None:
    """Refuse to accept rows that are not held."""
    if not held:
        raise InputError(f"{dataset!r} has no held rows, so there is nothing to accept.")
    if groups and not held.by:
        raise InputError(f"{dataset!r} was run without --by, and has no groups. Drop --group.")
    texts = sorted(set(map(group_text, held.groups[0])))
    if (other := next((group for group in groups if group not in texts), None)) is not None:
        raise InputError(
            f"{dataset!r} has no held rows of the group {other!r}. Those with held rows are "
            f"{first_few(map(repr, texts))}."
        )


def _incidents_held(held: HeldRows | None, results: list[Result]) -> dict[int, set[int]]:
    """For each group, the versions that first held the rows that it still has held."""
    versions: dict[int, set[int]] = defaultdict(set)
    if held:
        (keys, places), index = held.groups, KeyIndex(map(key_of, results))
        for place, version in np.unique(np.column_stack([places, held.versions]), axis=0).tolist():
            versions[index.find(keys[place])].add(version)
    return versions
