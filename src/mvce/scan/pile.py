"""Keep the rows with the largest scores, as parts of a dataset stream in."""

from dataclasses import dataclass

import numpy as np

from mvce.arrays import Bools, Floats, Ints
from mvce.scan.rows import Rows, largest


@dataclass(frozen=True, eq=False)
class Scored:
    """Some rows, each with a score."""

    rows: Rows
    scores: Floats

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, which: Ints | Bools) -> "Scored":
        return Scored(self.rows[which], self.scores[which])

    def top(self, count: int) -> "Scored":
        """The `count` with the largest scores, in their order. Earlier rows win ties."""
        return self[largest(self.scores, count)]


class Pile:
    """The top `count` of all the rows that are added, in little more memory than they take."""

    def __init__(self, count: int, floor: float = -1.0) -> None:
        self.floor = floor  # a row below this need not be added; it rises as the pile fills
        self._count, self._held = count, 0
        self._parts: list[Scored] = []

    def add(self, part: Scored) -> None:
        if len(part) or not self._parts:  # the first gives the width, should all be empty
            self._parts.append(part)
            self._held += len(part)
        if self._held > 1.25 * self._count:
            self._prune()

    def top(self) -> Scored:
        """What `Scored.top` would give of all the parts, end to end."""
        if self._held > self._count:
            self._prune()
        parts = self._parts or [Scored(Rows.none(0), np.empty(0))]
        rows = Rows.join(part.rows for part in parts)
        return Scored(rows, np.concatenate([part.scores for part in parts]))

    def _prune(self) -> None:
        """This goes part by part, so that no more than one is held twice."""
        parts = self._parts
        scores = np.concatenate([part.scores for part in parts])
        best = np.zeros(len(scores), bool)
        best[largest(scores, self._count)] = True
        ends = np.cumsum([len(part) for part in parts])
        for place, mask in enumerate(np.split(best, ends[:-1])):
            parts[place] = parts[place][mask]
        self._parts, self._held = list(filter(len, parts)) or parts[:1], self._count
        self.floor = float(scores[best].min(initial=np.inf))
