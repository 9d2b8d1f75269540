"""Keep the rows with the largest scores, as parts of a dataset stream in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mvce.arrays import Bools, Floats, Ints
from mvce.scan.rows import Rows, first_copies, largest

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

    @staticmethod
    def join(parts: Sequence["Scored"]) -> "Scored":
        """One or more, end to end."""
        shared = [part.shared for part in parts if part.shared is not None]
        rows, scores = Rows.join(p.rows for p in parts), np.concatenate([p.scores for p in parts])
        return Scored(rows, scores, np.concatenate(shared) if shared else None)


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
        if prune and self._parts and (self._held >= self._count or self._distinct):
            self._prune()
        return Scored.join(self._parts or [Scored(Rows.none(0), np.empty(0))])

    def _prune(self) -> None:
        """This goes part by part, so that no more than one is held twice, unless for `distinct`."""
        if self._distinct:
            self._parts = [Scored.join(self._parts)]
        parts = self._parts
        scores = np.concatenate([part.scores for part in parts])
        places: Ints = np.arange(len(scores))
        if self._distinct and (shared := parts[0].shared) is not None:
            first = first_copies(parts[0].rows.values, scores)
            shared[first[first != places]] = True
            places = places[first == places]
        if len(places) >= self._count:
            places = places[largest(scores[places], self._count)]
            self.floor = float(scores[places].min(initial=np.inf))
        best = np.zeros(len(scores), bool)
        best[places] = True
        ends = np.cumsum([len(part) for part in parts])
        for place, mask in enumerate(np.split(best, ends[:-1])):
            parts[place] = parts[place] if mask.all() else parts[place][mask]
        self._parts, self._held = list(filter(len, parts)) or parts[:1], len(places)
