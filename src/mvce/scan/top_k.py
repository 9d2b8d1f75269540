"""Keep the rows with the largest scores, as parts of a dataset stream in."""

from dataclasses import dataclass, replace

import numpy as np

from mvce.base.arrays import Bools, Floats, Ints, largest
from mvce.scan.rows import Rows, first_copies, take_rows, ties

_SLACK = 1.25  # times its count is what a `TopK` holds at most, so that it seldom sorts


@dataclass(frozen=True, eq=False)
class Scored:
    """Some rows, each with a score."""

    rows: Rows
    scores: Floats
    shared: Bools | None = None  # which rows stand for copies of themselves too, if that is tracked

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, which: Ints | Bools) -> "Scored":
        shared = None if self.shared is None else self.shared[which]
        return Scored(self.rows[which], self.scores[which], shared)

    def top(self, count: int) -> "Scored":
        """The `count` with the largest scores, in their order. Earlier rows win ties."""
        return self[largest(self.scores, count)]


class TopK:
    """The top `count` of all the rows that are added, in little more memory than they take.

    With `distinct`, copies of a row take one place, and the parts must track `shared`.
    """

    def __init__(self, count: int, floor: float = -1.0, distinct: bool = False) -> None:
        self.floor = floor  # a row below this need not be added; it rises once `count` are held
        self._count, self._held, self._distinct = count, 0, distinct
        self._parts: list[Scored] = []

    def add(self, part: Scored) -> None:
        if len(part) or not self._parts:  # the first gives the width, should all be empty
            self._parts.append(part)
            self._held += len(part)
        if self._held > _SLACK * self._count:
            self._prune()

    def top(self, prune: bool = True) -> Scored:
        """What `Scored.top` would give of all the parts; or, unless `prune`, a few rows more."""
        self._parts = self._parts or [Scored(Rows.none(0), np.empty(0))]
        if prune and self._held and (self._held >= self._count or self._distinct):
            masks = self._best()
        else:
            masks = [np.ones(len(part), bool) for part in self._parts]
        self._parts = [_drained(self._parts, masks)]
        return self._parts[0]

    def _prune(self) -> None:
        """This goes part by part, so that no more than one is held twice."""
        parts = self._parts
        for place, mask in enumerate(self._best()):
            parts[place] = parts[place] if mask.all() else parts[place][mask]
        self._parts = list(filter(len, parts)) or parts[:1]

    def _best(self) -> list[Bools]:
        """For each part, the rows that stay. The floor and the count allow for the others' loss."""
        parts = self._parts
        scores = np.concatenate([part.scores for part in parts])
        starts = np.cumsum([len(part) for part in parts])[:-1]
        places: Ints = np.arange(len(scores))
        # Scores in single precision often tie, and the first column tells most of those apart.
        keys = [part.scores + part.rows.values[:, 0] for part in parts if self._distinct]
        if keys and len(tied := ties(np.concatenate(keys))):
            by_part = np.split(tied, np.searchsorted(tied, starts))
            values = [
                p.rows.values[some - at]
                for p, some, at in zip(parts, by_part, [0, *starts], strict=True)
            ]
            first = tied[first_copies(np.concatenate(values), scores[tied])]
            shared = np.concatenate([part.shared for part in parts if part.shared is not None])
            shared[first[first != tied]] = True
            parts[:] = (
                replace(p, shared=s) for p, s in zip(parts, np.split(shared, starts), strict=True)
            )
            places = np.delete(places, tied[first != tied])
        if len(places) >= self._count:
            places = places[largest(scores[places], self._count)]
            self.floor = float(scores[places].min(initial=np.inf))
        best = np.zeros(len(scores), bool)
        best[places] = True
        self._held = len(places)
        return np.split(best, starts)


def _drained(parts: list[Scored], masks: list[Bools]) -> Scored:
    """Some rows of the parts, end to end. Each part leaves the list, and memory, once copied."""
    if len(parts) == 1:
        return parts[0] if masks[0].all() else parts[0][masks[0]]
    stays = np.concatenate(masks)
    ids = np.concatenate([part.rows.ids for part in parts])[stays]
    scores = np.concatenate([part.scores for part in parts])[stays]
    shared = [part.shared for part in parts if part.shared is not None]
    values, end = np.empty((len(ids), parts[-1].rows.values.shape[1])), len(ids)
    while parts:
        places = np.flatnonzero(masks.pop())
        take_rows(parts.pop().rows.values, places, out=values[end - len(places) : end])
        end -= len(places)
    return Scored(Rows(ids, values), scores, np.concatenate(shared)[stays] if shared else None)
